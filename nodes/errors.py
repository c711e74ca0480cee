"""Ways in which a command ends, beside bad input."""

from pipeline.errors import InputError


class RunError(RuntimeError):
    """A run could not be completed. The message is one line."""


class UnavailableError(InputError, RunError):
    """A setting that may well work later, such as a busy port. So it ends a command as RunError."""


def is_bad_input(error: BaseException) -> bool:
    """Whether only a change of the input or the settings would mend it."""
    return isinstance(error, InputError) and not isinstance(error, RunError)


def stream_failure(message: str, bad_input: bool) -> Exception:
    """The error that another process reported."""
    return InputError(message) if bad_input else RunError(message)
