"""The one way in which kernels are compiled and cached.

Numba invalidates a cached function when its own file changes, but not when a function that it
calls from another file does. So the cache folder is named after the text of all kernel files.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums and fused multiply-adds, but NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_PACKAGE = Path(__file__).parent.parent


def _fingerprint() -> str:
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        text = path.read_bytes()
        if b"@kernel" in text:
            digest.update(text)
    return digest.hexdigest()[:12]


def _cache_folder() -> str | None:
    """The first usable of: NUMBA_CACHE_DIR, beside the package, the user's cache."""
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    roots = [_PACKAGE / "__pycache__", user / "doastream"]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        roots.insert(0, Path(chosen))
    name = f"kernels-{_fingerprint()}"
    for root in roots:
        try:
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
        except OSError:
            continue
        return str(root / name)
    return None


_CACHE_FOLDER = _cache_folder()


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code for later processes."""
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, _CACHE_FOLDER or ""
    try:
        compile_lazily = numba.njit(
            cache=_CACHE_FOLDER is not None, fastmath=_FAST_MATH, error_model="numpy", nogil=True
        )
        return cast(Function, compile_lazily(function))
    finally:
        config.CACHE_DIR = previous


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
