"""The exception by which a method declines a problem."""


class Unsuitable(Exception):
    """The method cannot work on this problem. Its entry is skipped, with this message."""
