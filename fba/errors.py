"""The errors a user can cause or meet. Each message names the cause and the remedy."""


class FbaError(Exception):
    """Base class of every error that fba raises on purpose."""

    exit_status = 2


class InputError(FbaError, ValueError):
    """A problem, file or argument cannot be used."""


class TooLargeError(InputError):
    """The job would not fit in memory or on disk."""


class InvalidModelError(FbaError):
    """A model file does not hold a valid iMDP."""

    exit_status = 1


class CheckerError(FbaError):
    """An external model checker is missing or has failed."""

    exit_status = 3


class InputWarning(UserWarning):
    """Input was read under an assumption that the user should know about."""
