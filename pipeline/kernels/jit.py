"""The one way in which kernels are compiled and cached.

Numba invalidates a cached function when its own file changes, but not when a function that it
calls from another file does. So each file's cache folder is named after its own text and that of
the kernel files that it imports.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event, types

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums and fused multiply-adds, but NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_PACKAGE = Path(__file__).parent.parent


@cache
def _fingerprint(path: Path) -> str:
    text = path.read_bytes()
    if b"kernels.jit import" not in text:
        return ""
    digest = hashlib.sha256(text)
    for module in re.findall(rb"^from pipeline\.([\w.]+) import", text, re.MULTILINE):
        source = _PACKAGE.joinpath(*module.decode().split(".")).with_suffix(".py")
        digest.update(_fingerprint(source).encode())
    return digest.hexdigest()[:12]


@cache
def _cache_folder(path: Path) -> str | None:
    """The first usable of: NUMBA_CACHE_DIR, beside the package, the user's cache."""
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    roots = [_PACKAGE / "__pycache__", user / "doastream"]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        roots.insert(0, Path(chosen))
    name = f"kernels/{path.stem}-{_fingerprint(path)}"
    for root in roots:
        try:
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
        except OSError:
            continue
        return str(root / name)
    return None


def _compiled(function: Function, inline: str) -> Function:
    folder = _cache_folder(Path(function.__code__.co_filename))
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, folder or ""
    try:
        dispatcher: Any = numba.njit(
            cache=folder is not None,
            fastmath=_FAST_MATH,
            error_model="numpy",
            nogil=True,
            inline=inline,
            no_cfunc_wrapper=True,
        )(function)
    finally:
        config.CACHE_DIR = previous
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
