"""Where to put sensors that recognise vehicles again, so that route and origin-destination flows can be counted."""
