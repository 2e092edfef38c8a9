"""Emulated traffic and devices, replay, and the demo. It has no public Python names: use the `wayside` command.

Estimators are scored against the emulator, so it shares no model with any of them: its traffic is car-following, not a
cell model, and its signatures come from geometry.
"""

__all__: list[str] = []
