"""Checks, before any work is done, that a run's outputs can be written and harm no input."""

import errno
import os
from pathlib import Path

from nodes.files.guard import cannot_write, check_output
from nodes.recording.parts import DATA, META, base_name
from nodes.settings.model import Settings
from pipeline.errors import InputError

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".gif", ".eps", ".tif", ".tiff", ".webp")
_NOT_TEXT = (".xlsx", ".xls", ".ods", ".parquet", ".npy", ".npz", ".mat", ".h5", ".hdf5", ".wav")
_PACKED = (".flac", ".gz", ".zip")


def check_destinations(settings: Settings) -> None:
    inputs = settings.files_read()
    if settings.out not in (None, "-"):
        assert settings.out is not None
        check_output(settings.out, inputs)
        if settings.out_format is None:
            check_suffix(settings.out)
        _check_writable(Path(settings.out))
    if settings.record is not None:
        if settings.record == "-":
            raise InputError("a recording is a pair of files: give it a name, not -")
        check_output(settings.record, inputs)
        base = base_name(settings.record)
        if folder := _obstacle(Path(base).absolute().parent):
            raise InputError(f"cannot record in {folder}: give a folder that can be written")
        if settings.out and Path(settings.out).resolve() in {
            Path(base + suffix).resolve() for suffix in (META, DATA)
        }:
            raise InputError(f"{settings.out} is part of the recording: give --out another name")
    elif settings.rotate is not None:
        raise InputError("--rotate sizes the parts of a recording: give --record too")
    if settings.separate in ("", "-"):
        raise InputError("--separate writes a file for each track: give it a folder's name")
    if settings.separate is not None and (folder := _obstacle(Path(settings.separate).absolute())):
        raise InputError(
            f"cannot write the tracks' signals in {folder}: "
            "give --separate a folder that can be written"
        )


def check_suffix(name: str) -> None:
    """A name must not promise a format that its file will not have."""
    suffix = Path(name).suffix.lower()
    if suffix in (*_PICTURES, *_NOT_TEXT, *_PACKED):
        then = ", and draw that with `doastream plot`" if suffix in _PICTURES else ""
        raise InputError(
            f"results are text, and {name} names a {suffix} file: end the name with "
            f".jsonl or .csv{then}"
        )


def _obstacle(folder: Path) -> Path | None:
    """What keeps us from making a folder, if need be, and writing in it."""
    nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
    return None if nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK) else nearest


def _check_writable(path: Path) -> None:
    if path.is_dir():
        code = errno.EISDIR
    elif not path.parent.is_dir():
        code = errno.ENOENT
    elif not os.access(path if path.exists() else path.parent, os.W_OK):
        code = errno.EACCES
    else:
        return
    raise cannot_write(path, OSError(code, os.strerror(code)))
