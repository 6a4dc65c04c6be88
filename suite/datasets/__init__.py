"""`export` and `score`: data out, and the estimates of a filter that ran elsewhere in."""
