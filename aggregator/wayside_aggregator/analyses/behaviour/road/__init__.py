"""The road that a fixed sensor sees, learned from its traffic with no labels.

Finished tracks go in as traces (traces.py) and are remembered by model.py; start there. What comes out is what the
traffic does at a place (survey.py, usual_stops.py) and along a whole route (routes.py), how each vehicle lies to it
(placing.py), and lanes to draw (lanes.py).
"""
