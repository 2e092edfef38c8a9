"""DATEX II 2.3 files go in: a site table, and measured data. Stations and each lane's readings come out.

Start with measured.py. xml_events.py is the only XML parser, and holds the limits.
"""
