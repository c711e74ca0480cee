"""ObsPy, kept to reading the very file that is named, in the format that is named.

Given a name, it would expand wildcards, fetch URLs and unpack archives. Given no format, it would
try each that it knows, and one of those is a pickle.
"""

import io
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nodes.extras import require
from nodes.sources.captures.capture import reading
from pipeline.errors import InputError

MAX_BYTES = 1 << 30  # of one file, which is read whole

_MINISEED = re.compile(rb"[0-9 \0]{6}[DRQM][ \0][ -~]{12}")
_SAC_HEADER, _SAC_COUNTS = 632, 304  # its size, and where its version and its length are
_HEAD = 4096


def seismic_format(path: Path) -> str | None:
    """By its first bytes. Archives name their files by station and day, with no suffix."""
    with path.open("rb") as file:
        head = file.read(_SAC_HEADER)
    if _MINISEED.match(head):
        return "mseed"
    for order in "<>" * (len(head) == _SAC_HEADER):
        version, _, _, samples = struct.unpack_from(f"{order}4i", head, _SAC_COUNTS)
        if version in (6, 7) and 0 < 4 * samples <= path.stat().st_size - _SAC_HEADER:
            return "sac"
    return None


def is_station_xml(path: str | Path) -> bool:
    if not Path(path).is_file():  # a pipe can be read only once
        return False
    with reading(str(path)), Path(path).open("rb") as file:
        return b"FDSNStationXML" in file.read(_HEAD)


@contextmanager
def obspy(faults: list[str], name: str) -> Iterator[Any]:
    """The module. The first warning that it gives of damage to `name` is added to `faults`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield require("obspy", "seismic")
    if damage := [each.message for each in caught if "MSEED" in each.category.__name__]:
        faults.append(f"{name} is damaged: {' '.join(str(damage[0]).split())[:160]}")


def read_traces(path: Path, kind: str, faults: list[str]) -> list[Any]:
    """`kind` is MSEED or SAC."""
    with reading(str(path), "SAC" if kind == "SAC" else "miniSEED"):
        content = _content(path)
        if content.startswith(b"MS\x03"):
            raise InputError(f"{path} is miniSEED 3, which is not read: convert it to version 2")
        with obspy(faults, str(path)) as module:
            stream = module.read(io.BytesIO(content), format=kind, check_compression=False)
    return sorted(stream, key=lambda trace: (trace.id, trace.stats.starttime))


def read_inventory(path: Path) -> Any:
    with reading(str(path), "StationXML"):
        content = _content(path)
        if b"<!DOCTYPE" in content:
            raise InputError(
                f"{path} declares a document type, which StationXML has not: remove it"
            )
        with obspy([], str(path)) as module:
            return module.read_inventory(io.BytesIO(content), format="STATIONXML")


def _content(path: Path) -> bytes:
    if (size := path.stat().st_size) > MAX_BYTES:
        raise InputError(
            f"{path} has {size >> 20} MiB, above the limit of {MAX_BYTES >> 20}: cut it shorter"
        )
    return path.read_bytes()
