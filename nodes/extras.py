"""Optional dependencies."""

from importlib import import_module
from types import ModuleType

from pipeline.errors import InputError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install the extra that brings it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f'this needs {error.name}, which is not installed: run `pip install ".[{extra}]"` '
            "in a clone of doastream"
        ) from error
