"""Filters in other languages: a child process that exchanges JSON lines, behind one adapter."""
