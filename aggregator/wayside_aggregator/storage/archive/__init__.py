"""Past days of the large tables go in, and Parquet files by table, region and day come out.

Start with catalogue.py, which says where each row counts. archiver.py and moving.py move rows, both.py reads the
database and the files as one, and recall.py brings back intervals that are to be corrected.
"""
