"""Density, flow, speed and queues on every stretch of road, after Pascale, Nicoli and Spagnolini (2014)."""
