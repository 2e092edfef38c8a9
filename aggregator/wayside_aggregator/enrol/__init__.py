"""Enrolment: a deployment's certificate authority, and the files that each broker, region and site needs."""
