"""`wayside demo`: a broker, agents and aggregators as separate processes on loopback, fed by emulated devices."""
