"""Learn how late each of a lane's devices is, and line its sightings up with the others' before they are joined.

Start with lane.py. Only a site with two kinds of sensor imports this package.
"""
