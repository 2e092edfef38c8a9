"""The data of each page of the dashboard.

Every query is bounded by an index on time, so none slows as history grows.
"""
