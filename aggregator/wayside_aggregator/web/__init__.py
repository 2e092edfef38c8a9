"""The dashboard, the JSON API and metrics. They run in a process of their own, so no reader can stall ingest."""
