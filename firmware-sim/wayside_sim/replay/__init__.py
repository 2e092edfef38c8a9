"""Run captures and record files through the agent's pipeline and the aggregator's region, the same code as live."""
