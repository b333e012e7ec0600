"""The one error that is the user's to fix."""


class InputError(ValueError):
    """Bad input. The message says what was wrong, where, and what to do; commands exit 2 with it."""
