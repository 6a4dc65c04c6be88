"""Intervals, ranks and verdicts from tables of scores, and the comparison of two runs."""
