"""Give each passage its size class, FHWA class and body type."""
