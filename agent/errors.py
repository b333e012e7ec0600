"""The one error that is the user's to fix, and the ways that a process ends."""

from enum import IntEnum


class InputError(ValueError):
    """Bad input. The message says what was wrong, where, and what to do; commands exit 2 with it."""


class Exit(IntEnum):
    """The exit status of a command, and of an agent."""

    OK = 0
    CRASHED = 1  # a fault of ours
    BAD_INPUT = 2
    UNCERTIFIED = 3  # it ended without a certificate for the whole network
    INTERRUPTED = 130


class Several(InputError):
    """A message of several lines. In any other, a line break comes from a user's text."""

    def __init__(self, *lines: str) -> None:
        super().__init__(*lines)
        self.lines = lines

    def __str__(self) -> str:
        return "\n".join(self.lines)
