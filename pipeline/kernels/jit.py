"""The one way in which kernels are compiled and cached."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from pipeline.kernels.cache import KernelCache, folders
from pipeline.kernels.linking import PrivateCopies

Function = TypeVar("Function", bound=Callable[..., Any])

_CONFIG: Any = numba.config
_OPTIONS = {
    # Reordered sums and fused multiply-adds, but NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}


def _compiled(function: Function, **options: Any) -> Function:
    if _CONFIG.DISABLE_JIT:  # plain Python, as quiet about NaN and infinity as machine code is
        return np.errstate(all="ignore")(function)
    options = {**_OPTIONS, "_nrt": True, **options}
    dispatcher = _dispatcher(function, options)
    if isinstance(dispatcher._cache, KernelCache) and not hasattr(function, "has_two_uses"):
        dispatcher.__class__, dispatcher.options = _with_twin(dispatcher.__class__), options
    return cast(Function, dispatcher)


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    dispatcher: Any = cast(Any, numba.njit)(**options)(function)
    if KernelCache.fits(dispatcher):  # it goes where `cache=True` would put Numba's own
        dispatcher._cache = KernelCache(function, not options.get("no_cpython_wrapper"))
        dispatcher._compiler.pipeline_class = PrivateCopies
    else:
        dispatcher = _with_public_cache(function, options) or dispatcher
    # Without this, a kernel is compiled once more for each integer constant that it is given.
    with suppress(AttributeError):
        resolve, plain = dispatcher.get_call_template, numba.types.unliteral
        dispatcher.get_call_template = lambda args, *rest: resolve(tuple(map(plain, args)), *rest)
    return dispatcher


@cache
def _with_twin(kind: Any) -> Any:
    """Dispatchers that give other kernels a twin to call, which has no entry from Python.

    That entry unpacks every argument, and takes longer to compile than most kernels do.
    """

    class WithTwin(kind):
        @cached_property
        def twin(self) -> Any:
            return _dispatcher(self.py_func, {**self.options, "no_cpython_wrapper": True})

        @property
        def _numba_type_(self) -> Any:
            return self.twin._numba_type_

    return WithTwin


def _with_public_cache(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """With `cache=True`, or None if no folder can be written.

    It is given one of our folders, whose name changes with the kernels that this one calls.
    """
    usual = _CONFIG.CACHE_DIR
    try:
        for folder in folders(function):
            with suppress(OSError, RuntimeError):
                folder.mkdir(parents=True, exist_ok=True)
                if os.access(folder, os.W_OK):
                    _CONFIG.CACHE_DIR = str(folder)
                    return cast(Any, numba.njit)(cache=True, **options)(function)
        return None
    finally:
        _CONFIG.CACHE_DIR = usual


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code for later processes."""
    return _compiled(function)


def lean(function: Function) -> Function:
    """A kernel that makes and returns no array, and so need not count references to those it gets.

    The counting is atomic, and is most of the cost of a small kernel that is given a `Manifold`.
    """
    return _compiled(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A kernel that is compiled as part of its callers."""
    return _compiled(function, inline="always")


def two_uses(function: Function) -> Function:
    """Beneath one of the above: both Python and other kernels call this, so compile it once."""
    cast(Any, function).has_two_uses = True
    return function


def either(function: Function) -> Function:
    """Plain Python when Python calls it, and compiled as part of any kernel that does."""
    return cast(Function, register_jitable(function))


def typed_once(function: Function) -> Function:
    """Above one of the above: a kernel whose later calls are trusted to have the first one's types.

    Numba takes longer to find the type of a named tuple than a small kernel takes to run. Every
    array must have the same type, dimensions and layout each time, for nothing will check.
    """
    if _CONFIG.DISABLE_JIT:
        return function
    entry = None

    @wraps(function, updated=())
    def call(*args: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = cast(Any, function).compile(tuple(map(numba.typeof, args)))
        return entry(*args)

    return cast(Function, call)
