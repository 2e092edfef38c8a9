from wayside_aggregator.processes.parent import serve

serve()
