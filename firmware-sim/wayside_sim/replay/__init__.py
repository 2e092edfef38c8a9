"""Captures and record files go in, pass through the agent's pipeline and the aggregator's region as they would live,
and end in a database. Start with cli.py; merging.py shares the work among the cores, and sinks.py says where it goes.
"""
