"""Where the kernels' machine code is kept.

Numba's own cache falls short in three ways. It misses a change in a function that a kernel calls
from another file, so each file's folder is named after its own text and that of the kernel files
that it imports. It ignores a folder that it cannot write, so ours reads from every folder and
writes to the first that allows it. And it is tied to the package's path, while ours can be moved
with the package or shared between installs.
"""

import hashlib
import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Self

from numba.core import caching

_PACKAGE = Path(__file__).parent.parent


@cache
def _fingerprint(path: Path) -> str:
    text = path.read_bytes()
    if b"kernels.jit import" not in text and path.name != "jit.py":
        return ""
    digest = hashlib.sha256(text)
    for module in re.findall(rb"^from pipeline\.([\w.]+) import", text, re.MULTILINE):
        source = _PACKAGE.joinpath(*module.decode().split(".")).with_suffix(".py")
        if source != Path(__file__):
            digest.update(_fingerprint(source).encode())
    return digest.hexdigest()[:12]


@cache
def _folders(path: Path) -> list[Path]:
    """For the kernels in `path`: in NUMBA_CACHE_DIR, beside the package, in the user's cache."""
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    roots = [_PACKAGE / "__pycache__", user / "doastream"]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        roots.insert(0, Path(chosen))
    return [root.absolute() / "kernels" / f"{path.stem}-{_fingerprint(path)}" for root in roots]


class _Locator:
    """What Numba asks of a function's place in the cache."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._line, self._py_file = function.__code__.co_firstlineno, file

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> Self:
        return cls(function, file)

    def get_disambiguator(self) -> str:
        return str(self._line)

    def get_cache_path(self) -> str:
        return str(_folders(Path(self._py_file))[0])

    def get_source_stamp(self) -> None:
        """The folder's name is the stamp."""

    def ensure_cache_path(self) -> None:
        """A folder is made when there is something to save."""


class _Files:
    """One kernel's files in all the folders."""

    def __init__(self, folders: list[Path], name: str) -> None:
        self._files = {f: caching.IndexDataCacheFile(str(f), name, None) for f in folders}

    def load(self, key: Any) -> Any:
        for file in self._files.values():
            with suppress(OSError):
                if (code := file.load(key)) is not None:
                    return code
        return None

    def save(self, key: Any, code: Any) -> None:
        for folder, file in self._files.items():
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                file.save(key, code)
                return


class _Serialiser(caching.CompileResultCacheImpl):
    _locator_classes: Any = (_Locator,)


class KernelCache(caching.FunctionCache):
    """One kernel's cache. Numba keys its entries by signature, processor and its own version."""

    _impl_class: Any = _Serialiser

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        folders = _folders(Path(function.__code__.co_filename))
        self._cache_file: Any = _Files(folders, self._impl.filename_base)
