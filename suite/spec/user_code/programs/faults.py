"""The errors of a filter that is a program."""

from filterbench.spec.user_code.wrong_shapes import WrongShape


class ProgramFault(WrongShape):
    """The program failed, or broke the protocol. The message ends with the last exchange."""


class NoReply(ProgramFault):
    """The program did not reply in time, so asking it again would only cost that time again."""


class BadMessage(Exception):
    """What is wrong with one message, as words that follow "the program"."""
