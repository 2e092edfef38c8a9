"""Platoon recognition at the roadside."""
