"""People's files, as they save them.

CSV in any encoding, workbooks and Parquet go in and typed columns come out; results leave as CSV and plots.
Start with reading.py. options.py has the options that commands share.
"""
