"""Experiment files: reading, expanding, validating, and building what they describe."""
