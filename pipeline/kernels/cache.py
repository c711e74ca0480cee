"""Where the kernels' machine code is kept.

Numba's own cache falls short in four ways. It misses a change in a function that a kernel calls
from another file, so each file's folder is named after its own text and that of the kernel files
that it imports. It ignores a folder that it cannot write, so ours reads from every folder and
writes to the first that allows it. It is tied to the package's path, while ours can be moved with
the package or shared between installs. And it trusts its files, while each of ours carries a
checksum of its contents and of what they were compiled for: a file that fails it is compiled anew.
"""

import hashlib
import inspect
import io
import os
import pickle
import re
import secrets
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba

from pipeline.kernels import linking

_PACKAGE = Path(__file__).parent.parent
_VERSIONS = f"{sys.implementation.cache_tag}-numba{numba.__version__}-{llvmlite.__version__}"
_CONSTANTS = re.compile(rb"^[A-Z][A-Z_0-9, ]* = [^#\n]*", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def _fingerprint(path: Path) -> str:
    text = path.read_bytes() if path.is_file() else b""
    if b"kernels.jit import" not in text and path.name not in ("jit.py", "linking.py"):
        return str(_CONSTANTS.findall(text))  # which kernels may import, and compile in
    digest = hashlib.sha256(text)
    for module in re.findall(rb"^from pipeline\.([\w.]+) import", text, re.MULTILINE):
        source = _PACKAGE.joinpath(*module.decode().split(".")).with_suffix(".py")
        if source != Path(__file__):
            digest.update(_fingerprint(source).encode())
    return digest.hexdigest()[:12]


def folders(function: Callable[..., Any]) -> list[Path]:
    """A kernel's: in NUMBA_CACHE_DIR, beside the package, and in the user's cache."""
    path = Path(function.__code__.co_filename)
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    roots = [_PACKAGE / "__pycache__", user / "doastream"]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        roots.insert(0, Path(chosen))
    name = f"{path.stem}-{_fingerprint(path)}"
    return [root.absolute() / "kernels" / _VERSIONS / name for root in roots]


class KernelCache:
    """What a Numba dispatcher asks of its cache, with one file for each signature and processor.

    The files hold pickles, as Numba's do. Like the rest of an install, they are trusted code.
    """

    def __init__(self, function: Callable[..., Any], for_python: bool) -> None:
        self._function, self._folders = function, folders(function)
        self._for_python = for_python
        self._enabled = True

    @classmethod
    def fits(cls, dispatcher: Any) -> bool:
        """Whether the private parts of Numba that this class relies on are as it expects."""
        try:
            from numba.core.codegen import JITCPUCodegen
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys
            from numba.core.serialize import dumps

            theirs = type(dispatcher._cache)
            asked = [name for name in dir(theirs) if not name.startswith("_")]
            used = [CompileResult._reduce, CompileResult._rebuild, JITCPUCodegen.magic_tuple, dumps]
            library = JITCPUCodegen._library_class
            used += [library._get_module_for_linking, library._optimize_final_module]
            used += [library._optimize_functions, JITCPUCodegen.target_data.__get__]
            used.append(dispatcher._compiler.pipeline_class.compile_extra)
            return (
                "load_overload" in asked
                and all(_arity(getattr(theirs, n)) == _arity(getattr(cls, n)) for n in asked)
                and all(map(callable, (*used, rtsys.initialize)))
            )
        except (ImportError, AttributeError):
            return False

    @property
    def cache_path(self) -> str:
        return str(self._folders[0])

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel from the first folder that holds a sound file, or None."""
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        # Machine code needs only Numba's allocator. `context.refresh` would also load all that
        # compiling needs, which takes as long as the rest of a short run.
        rtsys.initialize(context)
        for folder in self._folders if self._enabled else ():
            with suppress(Exception):  # whatever is wrong with a file, compiling mends it
                name, key = self._entry(signature, context.codegen())
                content = (folder / name).read_bytes()
                checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(key + code).digest():
                    needs, called, parts = _Loader(io.BytesIO(code)).load()
                    linking.supply(needs)
                    compiled = CompileResult._rebuild(context, *parts)
                    linking.offer(compiled, self._function, called, needs)
                    return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        from numba.core.serialize import dumps

        with suppress(Exception):  # a kernel that cannot be kept still runs
            # Such code holds addresses, which mean nothing to another process.
            if self._enabled and not (compiled.lifted or compiled.library.has_dynamic_globals):
                name, key = self._entry(signature, compiled.codegen)
                needs, parts = linking.needs_of(compiled), compiled._reduce()
                if called := linking.is_called(self._function, len(dumps(parts))):
                    parts = linking.without_bitcode(compiled)
                linking.offer(compiled, self._function, called, needs)
                code = dumps((needs, called, parts))
                content = hashlib.sha256(key + code).digest() + code
                any(_written(folder / name, content) for folder in self._folders)

    def enable(self) -> None:
        self._enabled = True

    def disable(self) -> None:
        self._enabled = False

    def flush(self) -> None:
        for folder in self._folders:
            for file in folder.glob(f"{self._function.__name__}-*"):
                with suppress(OSError):
                    file.unlink()

    def _entry(self, signature: Any, codegen: Any) -> tuple[str, bytes]:
        """A file's name, and all that its code depends on."""
        function = self._function
        key = repr(
            (
                _VERSIONS,
                self._folders[0].name,
                function.__qualname__,
                self._for_python,
                function.__code__.co_firstlineno,
                [pickle.dumps(cell.cell_contents) for cell in function.__closure__ or ()],
                _spelt_out(getattr(signature, "args", signature)),
                codegen.magic_tuple(),  # the processor
                os.environ.get("NUMBA_BOUNDSCHECK"),
            )
        ).encode()
        return f"{function.__name__}-{hashlib.sha256(key).hexdigest()[:16]}.bin", key


class _Loader(pickle.Unpickler):
    """Spares a kernel the import of the parts of Numba that were compiled into it.

    Numba would import each for its globals, which only object mode reads, and one loads SciPy.
    """

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if (module, name) != ("numba.core.environment", "_rebuild_env"):
            return found
        return lambda home, *rest: found("numba" if home.startswith("numba.") else home, *rest)


def _spelt_out(types: Iterable[Any]) -> list[Any]:
    """Numba's name for a named tuple leaves out its fields, whose order is compiled in."""
    return [
        (str(each), each.fields, _spelt_out(each.types)) if _is_named_tuple(each) else str(each)
        for each in types
    ]


def _is_named_tuple(kind: Any) -> bool:
    return isinstance(kind, numba.types.BaseNamedTuple)


def _arity(member: Any) -> int | None:
    return len(inspect.signature(member).parameters) if callable(member) else None


def _written(path: Path, content: bytes) -> bool:
    """Whether `path` now holds `content`. No reader sees a part of it."""
    draft = path.with_name(f"{path.name}.tmp.{secrets.token_hex(8)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        return False
    return True
