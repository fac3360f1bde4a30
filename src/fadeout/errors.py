"""The errors that fadeout raises on purpose. Their messages are written for users."""

from typing import Any


class FadeoutError(Exception):
    """Base of every error that the command line prints without a traceback."""


class InputError(FadeoutError, ValueError):
    """A model, config or argument is wrong. The message names the file, the key and the cause."""


class NoRoot(InputError):
    """No value in the range that was given has the wanted answer."""


class MethodError(FadeoutError):
    """A method cannot answer this question, or not affordably.

    The message gives the cause, and what to try next.
    """


class NoMeanTime(MethodError):
    """No method could answer: extinction is impossible or not certain, or its mean time is infinite."""


class ConvergenceError(FadeoutError):
    """A solver missed its tolerance. `partial` holds its untrustworthy last estimate, if it has one."""

    def __init__(self, message: str, partial: object = None) -> None:
        super().__init__(message)
        self.partial = partial


class TimeLimit(MethodError):
    """The time limit came before there was any estimate."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C. `partial` holds the estimate so far, if there is one."""

    def __init__(self, partial: Any = None) -> None:
        super().__init__()
        self.partial = partial


class FadeoutWarning(UserWarning):
    """An answer stands, but may not mean what it seems to."""
