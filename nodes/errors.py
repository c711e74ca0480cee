"""Ways in which a command ends, beside bad input."""


class RunError(RuntimeError):
    """A run could not be completed. The message is one line."""
