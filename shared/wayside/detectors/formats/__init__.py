"""A file for each of the agencies' formats. base.py says what a format is, and chooses one for a file."""
