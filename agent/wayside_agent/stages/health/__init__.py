"""A site's records go in; sensor, link and clock faults come out, and the records that they spoil are flagged.

Start with stage.py. The triggers are in `wayside.detectors.rules`.
"""
