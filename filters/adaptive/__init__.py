"""Filters whose gain comes from samples of the prediction error, and may learn."""
