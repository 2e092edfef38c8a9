"""The region's SQLite database.

Records and results go in through store.py, and other processes read them through reader.py. Start with schema.py, which
lists the tables; turns.py lets two processes write, and archive/ moves past days to Parquet.
"""
