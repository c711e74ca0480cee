"""An output never overwrites an input, and a file is never seen half written."""

import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pipeline.errors import InputError

Listing = Callable[[Path], list[str]]  # the names in a folder

_SIGMF_SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf")


def check_output(output: str | Path, inputs: Iterable[str | Path | None]) -> None:
    """Refuse an output that is an input, by any link, or that is part of an input recording.

    `output` may be the base name of a SigMF recording. The input `-` is standard input.
    """
    if str(output) == "-":
        return
    targets = {_identity(path) for path in _family(output)} - {None}
    for name in (name for name in inputs if name):
        paths = [Path("/dev/stdin")] if str(name) == "-" else files_of(name)
        if targets.intersection(map(_identity, paths)):
            raise InputError(
                f"writing {output} would overwrite the input {name}: give the output another name"
            )


def files_of(name: str | Path, listing: Listing = os.listdir) -> list[Path]:
    """The files that reading the input `name` may draw on."""
    return sorted({path for path in _family(name) + _members(name, listing) if _identity(path)})


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """A scratch path with the same suffix, which replaces `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    if Path(path).exists() and not Path(path).is_file() and not target.is_dir():
        yield Path(path)  # a device or a pipe must not be replaced
        return
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        scratch.touch(exist_ok=False)
        yield scratch
        with scratch.open("r+b") as file:  # Windows syncs only what is open for writing
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        if scratch.exists():
            scratch.unlink()


def write_atomically(path: str | Path, content: str | bytes) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def cannot_write(path: str | Path, error: OSError) -> InputError:
    return InputError(
        f"cannot write {path} ({error.strerror or error}): give a file in a folder that exists "
        "and can be written"
    )


def _family(name: str | Path) -> list[Path]:
    """The file, and the SigMF files that its name stands for."""
    base = str(name)
    if Path(base).suffix in _SIGMF_SUFFIXES:
        base = base.removesuffix(Path(base).suffix)
    return [Path(name), *(Path(base + suffix) for suffix in _SIGMF_SUFFIXES)]


def _members(name: str | Path, listing: Listing) -> list[Path]:
    """Recordings that reading `name` may draw in: rotated parts, or a collection's members."""
    meta, _, collection, _ = _family(name)[1:]
    if _identity(collection):
        pattern = ""
    elif _identity(meta):
        pattern = meta.stem + "."
    else:
        return []
    files = listing(meta.parent)
    return [meta.parent / f for f in files if f.startswith(pattern) and f.endswith(_SIGMF_SUFFIXES)]


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if path.is_file() else None
