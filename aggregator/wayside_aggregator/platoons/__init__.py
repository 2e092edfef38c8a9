"""Fit the platoon model, store what agents recognise, and run it on files."""
