"""Which reader a file needs: by --format, else by its first bytes, else by its suffix."""

import importlib
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.recording.parts import part_numbers
from nodes.samples.encoding import Encoding
from nodes.samples.info import SourceInfo
from nodes.sources.base import InputOptions
from nodes.sources.captures.capture import Capture, Replay, reading
from nodes.sources.captures.channels import SideBySide
from nodes.sources.captures.covariances import Covariances
from nodes.sources.captures.matrix import LoadedMatrix, capture_of, with_iq_joined
from nodes.sources.captures.plausibility import doubt_capture
from nodes.sources.captures.raw import RawCapture, interleaved_channels, raw_format
from nodes.sources.captures.seismic.library import is_station_xml, seismic_format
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
    "wav-iq": _Format("audio.open_audio_iq", "audio", ()),
    "flac": _Format("audio.open_audio", "FLAC", (".flac",), (b"fLaC",)),
    "sigmf": _Format(
        "sigmf.opening.open_sigmf",
        "SigMF",
        tuple(
            f".sigmf{end}" for end in ("", "-meta", "-data", "-collection", ".gz", ".xz", ".zip")
        ),
    ),
    "iqf": _Format("iqf.open_iqf", "Heimdall frames", (".iqf",), (b"\x5a\xb9\xf7\x2b",)),
    "csv": _Format("csv.reading.open_csv", "CSV", (".csv", ".tsv", ".txt")),
    "csv-iq": _Format("csv.reading.open_csv", "CSV", ()),
    "mseed": _Format("seismic.reading.open_mseed", "miniSEED", (".mseed", ".miniseed", ".msd")),
    "sac": _Format("seismic.reading.open_sac", "SAC", (".sac",)),
}
_SEISMIC = {"mseed", "sac"}
_READ_TOGETHER = {"sigmf", "iqf", *_SEISMIC}  # formats whose reader decides what several files mean
_HOLD_MATRICES = {"npy", "npz", "mat", "hdf5", "csv", "csv-iq"}  # and so can raw files


def open_capture(paths: Sequence[Path], options: InputOptions) -> Replay:
    with ExitStack() as files:
        return _replay(_open_all(paths, options, files), paths, options, files)


def open_values(values: NDArray[Any], options: InputOptions) -> Replay:
    """An array in memory, read as it would be from a .npy file."""
    shape, dtype = with_iq_joined(values.shape, values.dtype)
    if dtype != values.dtype:
        values = np.ascontiguousarray(values).view(dtype).reshape(shape)
    capture: Capture = capture_of(LoadedMatrix("the input", values), options)
    if options.covariance is not None:
        capture = Covariances(capture, options.covariance)
    return _replay(capture, [], options, ExitStack())


def _replay(
    capture: Capture, paths: Sequence[Path], options: InputOptions, files: ExitStack
) -> Replay:
    if not capture.info.samples:
        cause = capture.faults[0] if capture.faults else f"{capture.name} holds no samples"
        raise InputError(f"{cause}: record it again")
    notices = doubt_capture(paths, capture, options)
    replay = Replay(capture, files.pop_all())
    replay.notices = notices
    return replay


def has_capture_suffix(path: Path) -> bool:
    suffixes = tuple(suffix for known in _FORMATS.values() for suffix in known.suffixes)
    return path.name.lower().endswith(suffixes) or bool(raw_format(path))


def _kinds(paths: Sequence[Path], options: InputOptions) -> list[str]:
    return [_named(options.format) if options.format else _detect(path) for path in paths]


def reads_geometry(inputs: Sequence[str], options: InputOptions) -> bool:
    """Whether --geometry is StationXML for seismic files, whose reader matches it by name."""
    if options.geometry is None or not is_station_xml(options.geometry):
        return False
    paths = [Path(name) for name in inputs]
    if not (paths and all(map(Path.is_file, paths)) and set(_kinds(paths, options)) <= _SEISMIC):
        for path in paths:
            if ":" not in str(path) and path.name != "-" and not path.exists():
                raise InputError(f"cannot open {path}: there is no such file; check the path")
        raise InputError(
            f"{options.geometry} is StationXML, which places channels by their names, and only "
            "miniSEED and SAC files have those: give --geometry a table of x, y and z"
        )
    return True


def _open_all(paths: Sequence[Path], options: InputOptions, files: ExitStack) -> Capture:
    kinds = _kinds(paths, options)
    if len(set(kinds)) > 1 and _SEISMIC & set(kinds):
        raise InputError(
            "miniSEED and SAC files are aligned by their times, and only with their own kind: "
            "give files of one format"
        )
    if options.covariance is not None:
        if len(paths) > 1 or not (kinds[0] in _HOLD_MATRICES or Encoding.named(kinds[0])):
            raise InputError(
                "--covariance reads one NumPy, MATLAB, HDF5, CSV or raw file: stack the matrices "
                "in one as (T, M, M), or leave it out if the input is samples"
            )
        rows = _open(paths, kinds[0], options, files)
        with reading(rows.name):
            return Covariances(rows, options.covariance)
    if len(paths) == 1 or (len(set(kinds)) == 1 and kinds[0] in _READ_TOGETHER):
        return _open(paths, kinds[0], options, files)
    each = replace(options, channels=1, select=None, sensors=None, window=None)
    parts = [_open([path], kind, each, files) for path, kind in zip(paths, kinds, strict=True)]
    return SideBySide(parts, options)


def _open(paths: Sequence[Path], kind: str, options: InputOptions, files: ExitStack) -> Capture:
    if encoding := Encoding.named(kind):
        with reading(str(paths[0]), kind):
            info = SourceInfo(interleaved_channels(str(paths[0]), options), encoding.real)
            return RawCapture(paths[0], encoding, info, files)
    module, function = _FORMATS[kind].reader.rsplit(".", 1)
    reader = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    with reading(str(paths[0]), _FORMATS[kind].title):
        return reader(paths if kind in _READ_TOGETHER else paths[0], options, files)


def _named(name: str) -> str:
    if Encoding.named(name):
        return name
    if (kind := name.lower()) in _FORMATS:
        return kind
    for key, known in _FORMATS.items():
        if f".{kind}" in known.suffixes:
            return key
    raise InputError(f"{name!r} is not a format of files: give --format {_choices()}")


def _detect(path: Path) -> str:
    name = path.name.lower()
    if name.endswith(_FORMATS["sigmf"].suffixes) or _is_sigmf_base(path):
        return "sigmf"
    with reading(str(path)), path.open("rb") as file:
        head = file.read(16)
    if not head:
        raise InputError(f"{path} is empty: record it again")
    for kind, known in _FORMATS.items():
        if head.startswith(known.signatures):
            return kind
    for kind, known in _FORMATS.items():
        if name.endswith(known.suffixes):
            return kind
    if raw := raw_format(path):
        return raw
    with reading(str(path)):
        if seismic := seismic_format(path):
            return seismic
    raise InputError(f"cannot tell what {path} holds: give --format {_choices()}")


def _is_sigmf_base(path: Path) -> bool:
    """Whether a recording is named without a suffix, as it was when it was written."""
    with reading(str(path)):
        if path.is_file() or not path.parent.is_dir():
            return False
        return bool(part_numbers(path.name, (item.name for item in path.parent.iterdir())))


def _choices() -> str:
    return f"with a sample type (cf32, ci16, ci8, cu8, s16, f32, …) or {', '.join(_FORMATS)}"
