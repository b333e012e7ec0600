"""The one error that is the user's to fix, and the ways that a process ends."""

from enum import IntEnum, StrEnum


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


class Cause(StrEnum):
    """Why a run ended. A result's `reason` says the same in words, with the details."""

    CERTIFIED = "certified"
    HOPS = "hops"  # --max-hops ran out
    TIME = "time"  # --timeout ran out
    REQUEST = "request"  # a user or a signal stopped it
    DIVERGED = "diverged"
    PRECISION = "precision"  # float64 cannot certify the tolerance
    STALLED = "stalled"
    INFEASIBLE = "infeasible"
    NO_MINIMUM = "no-minimum"  # the problem is unbounded, or its classes are separable
    NOT_UNIQUE = "not-unique"  # its columns are dependent
    DATA = "data"  # the agents' rows cannot be fitted together
    DECLINED = "declined"  # by a site's own rules
    CUT_OFF = "cut-off"  # from the majority, or left out by it
    FAILURE = "failure"  # of an agent or an engine
    UNKNOWN = "unknown"  # the result is from a release that did not say
