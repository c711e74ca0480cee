"""News of the compiler's work, for whoever waits for it."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from numba.core import event


class _Compilations(event.Listener):
    def __init__(self, announce: Callable[[int], None]) -> None:
        self._announce, self._done = announce, 0

    def on_start(self, _: event.Event) -> None:
        self._announce(self._done)

    def on_end(self, ended: event.Event) -> None:
        self._done += ended.data["dispatcher"].py_func.__module__.startswith("pipeline.")


def when_compiling(announce: Callable[[int], None]) -> AbstractContextManager[Any]:
    """Within this context, whenever compiling starts, call `announce` with the kernels done."""
    return event.install_listener("numba:compile", _Compilations(announce))
