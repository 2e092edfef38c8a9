"""Sensor, link and clock faults: the rules, the stage that applies them live, and the command for detector files."""
