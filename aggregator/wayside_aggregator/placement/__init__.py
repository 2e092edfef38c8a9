"""Where to put sensors that recognise vehicles again, so that routes and origin-destination (OD) flows can be counted."""
