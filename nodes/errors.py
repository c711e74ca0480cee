"""Ways in which a command ends, beside bad input."""

from pipeline.errors import InputError


class RunError(RuntimeError):
    """A run could not be completed. The message is one line."""


def stream_failure(message: str, bad_input: bool) -> Exception:
    """The error that another process reported."""
    return InputError(message) if bad_input else RunError(message)
