"""The errors a user can cause or meet. Each message names the cause and the remedy."""


class FbaError(Exception):
    """Base class of every error that fba raises on purpose.

    The message is the `cause` and then the `hint`. A hint offers a way round, such as the other
    method. A caller that has taken that way already shows the cause alone.
    """

    exit_status = 2

    def __init__(self, cause: object = "", *more: object, hint: str = "") -> None:
        super().__init__(f"{cause} {hint}" if hint else cause, *more)
        self.cause, self.hint = str(cause), hint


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
