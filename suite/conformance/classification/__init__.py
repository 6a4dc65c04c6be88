"""Inferring a filter's family and features from its behaviour, which decides the checks to run."""
