"""The one exception that means "the input is wrong", as opposed to "the program is"."""


class InputError(ValueError):
    """Bad data or an impossible setting. The message is one line: the cause, then the remedy."""
