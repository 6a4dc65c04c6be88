"""Cutting experiments into tasks, running these, and keeping what is finished."""
