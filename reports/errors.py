"""The one error of this package that users are meant to see."""


class ResultsError(Exception):
    """A result folder cannot be read or written. The message names the file and the remedy."""
