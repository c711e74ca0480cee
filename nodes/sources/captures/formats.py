"""Which reader a file needs: by --format, else by its first bytes, else by its suffix."""

import importlib
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import Capture, Replay, reading
from nodes.sources.captures.channels import SideBySide
from nodes.sources.captures.raw import RawCapture
from nodes.sources.samples import Encoding
from pipeline.errors import InputError


class _Format(NamedTuple):
    reader: str  # module and function, imported only when needed
    title: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()


_FORMATS = {
    "npy": _Format("npy.open_npy", "NumPy .npy", (".npy",), (b"\x93NUMPY",)),
    "npz": _Format("npy.open_npz", "NumPy .npz", (".npz",)),
    "mat": _Format("matlab.open_mat", "a MAT file", (".mat",), (b"MATLAB ",)),
    "hdf5": _Format("hdf5.open_hdf5", "HDF5", (".h5", ".hdf5", ".hdf"), (b"\x89HDF\r\n",)),
    "wav": _Format(
        "audio.open_audio",
        "audio",
        (".wav", ".rf64", ".w64", ".bwf", ".aif", ".aiff", ".caf", ".au", ".ogg"),
        (b"RIFF", b"RIFX", b"RF64"),
    ),
    "flac": _Format("audio.open_audio", "FLAC", (".flac",), (b"fLaC",)),
}
_RAW_SUFFIXES = {".cfile": "cf32"}


def open_capture(paths: Sequence[Path], options: InputOptions) -> Replay:
    with ExitStack() as files:
        capture = _open_all(paths, options, files)
        if not capture.info.samples:
            cause = capture.faults[0] if capture.faults else f"{capture.name} holds no samples"
            raise InputError(f"{cause}: record it again")
        return Replay(capture, files.pop_all())


def _open_all(paths: Sequence[Path], options: InputOptions, files: ExitStack) -> Capture:
    kinds = [options.format.lower() if options.format else _detect(path) for path in paths]
    if len(paths) == 1:
        return _open(paths[0], kinds[0], options, files)
    each = replace(options, channels=1, select=None, sensors=None, window=None)
    parts = [_open(path, kind, each, files) for path, kind in zip(paths, kinds, strict=True)]
    settled = [key for key in ("sample_rate_hz", "centre_hz") if getattr(options, key) is not None]
    return SideBySide(parts, settled)


def _open(path: Path, kind: str, options: InputOptions, files: ExitStack) -> Capture:
    if encoding := Encoding.named(kind):
        with reading(str(path), kind):
            return RawCapture(path, encoding, options, files)
    if kind not in _FORMATS:
        raise InputError(f"{kind!r} is not a format of files: give --format {_choices()}")
    module, function = _FORMATS[kind].reader.split(".")
    reader = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    with reading(str(path), _FORMATS[kind].title):
        return reader(path, options, files)


def _detect(path: Path) -> str:
    with reading(str(path)), path.open("rb") as file:
        head = file.read(16)
    if not head:
        raise InputError(f"{path} is empty: record it again")
    suffix = path.suffix.lower()
    for kind, known in _FORMATS.items():
        if head.startswith(known.signatures):
            return kind
    for kind, known in _FORMATS.items():
        if suffix in known.suffixes:
            return kind
    raw = _RAW_SUFFIXES.get(suffix, suffix[1:])
    if Encoding.named(raw):
        return raw
    raise InputError(f"cannot tell what {path} holds: give --format {_choices()}")


def _choices() -> str:
    return f"with a sample type (cf32, ci16, ci8, cu8, s16, f32, …) or {', '.join(_FORMATS)}"
