"""The one part of storage that knows `intervals`, `periods` and their archived rows apart.

tables.py says which table holds a reading. writing.py puts blocks in, and reading.py takes rows out.
"""
