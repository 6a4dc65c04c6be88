"""Calling users' functions and methods."""
