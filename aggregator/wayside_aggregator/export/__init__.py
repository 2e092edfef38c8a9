"""`wayside export`: a database's content as CSV, GeoJSON and agencies' formats."""
