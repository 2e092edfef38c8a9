"""What leaves the agent.

Records go in, wait in the spool and go to the aggregator; raw events go to capture files, and answers to a technician's
console. Start with uplink.py; syncing.py says when the card is written, and metering.py when a metered link is used.
"""
