"""The one way in which kernels are compiled and cached."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar, cast

import numba
from numba.core import event, types

from pipeline.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums and fused multiply-adds, but NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def _compiled(function: Function, inline: str) -> Function:
    dispatcher: Any = cast(Any, numba.njit)(
        fastmath=_FAST_MATH, error_model="numpy", nogil=True, inline=inline, no_cfunc_wrapper=True
    )(function)
    dispatcher._cache = KernelCache(function)  # where `cache=True` would put Numba's own
    # Without this, a kernel is compiled once more for each integer constant that it is given.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(types.unliteral, args)), kws)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code for later processes."""
    return _compiled(function, "never")


def inlined(function: Function) -> Function:
    """A kernel that is compiled as part of its callers.

    Every kernel is optimised anew with all that it calls, so a thin layer over heavy kernels
    would cost seconds of the first run.
    """
    return _compiled(function, "always")


class _FirstCompilation(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._waiting = [announce]

    def on_start(self, _: event.Event) -> None:
        while self._waiting:
            self._waiting.pop()()

    def on_end(self, _: event.Event) -> None:
        pass


def when_compiling(announce: Callable[[], None]) -> AbstractContextManager[Any]:
    """Within this context, call `announce` before the first kernel that is not in the cache."""
    return event.install_listener("numba:compile", _FirstCompilation(announce))
