"""The experiment files that ship with the package."""
