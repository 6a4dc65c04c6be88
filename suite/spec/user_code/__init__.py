"""Importing users' code, and adapting their filters to the one protocol."""
