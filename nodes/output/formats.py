"""Records as lines of JSON or rows of CSV."""

import csv
import io
from collections.abc import Collection, Iterable
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

import orjson

from nodes.limits import MAX_STREAMS
from nodes.samples.info import SourceInfo
from pipeline.array.geometry import LinearArray
from pipeline.records import EXTENSIONS, RANGE_FIELDS, SPEED_FIELDS
from pipeline.spec import StreamSpec
from pipeline.station.route import EARTH_FIELDS, LOCAL_FIELDS, Pose

Record = dict[str, Any]

_WINDOW_COLUMNS = ("stream", "seq", "start", "end", "time", "utc")
_SOURCE_COLUMNS = (
    "id",
    "angle_deg",
    "bearing_deg",
    "std_deg",
    "rate_deg_s",
    "coasting",
    "power_db",
    "snr_db",
)
_STATE_COLUMNS = ("noise_var", "status", "lost_windows", "restart", "flags")
_LAST_COLUMNS = (*RANGE_FIELDS, *SPEED_FIELDS, *EARTH_FIELDS, *LOCAL_FIELDS, "heading_deg")
OPTIONAL_COLUMNS = (*EXTENSIONS, *_LAST_COLUMNS)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def extensions_of(spec: StreamSpec | None) -> tuple[str, ...]:
    """The fields that a stream's detections and tracks have beyond those of a plain line."""
    if spec is None:
        return ()
    fields: tuple[str, ...] = () if isinstance(spec.array, LinearArray) else ("elevation_deg",)
    fields = SPEED_FIELDS if spec.speeds_m_s else fields + (RANGE_FIELDS if spec.range_m else ())
    return fields + (("frequency_hz", "bandwidth_hz") if spec.scan else ())


def station_columns(info: SourceInfo | None) -> tuple[str, ...]:
    """A station that moves may have no place yet, so it has those of both kinds."""
    if info is not None and info.moving:
        return *EARTH_FIELDS, *LOCAL_FIELDS, "heading_deg"
    return tuple(Pose(info.place, 0.0).fields()) if info and info.place else ()


def csv_columns(extensions: Collection[str] = ()) -> list[str]:
    return [*_WINDOW_COLUMNS, "kind", *_SOURCE_COLUMNS, *_STATE_COLUMNS, *_further(extensions)]


def csv_header(extensions: Collection[str] = ()) -> bytes:
    return (",".join(csv_columns(extensions)) + "\n").encode()


def utc_text(utc_ns: int) -> str:
    """RFC 3339, to the microsecond."""
    seconds, microseconds = divmod((utc_ns + 500) // 1000, 10**6)
    return f"{_second_text(seconds)}.{microseconds:06}Z"


@lru_cache(maxsize=MAX_STREAMS)
def _second_text(seconds: int) -> str:
    return (_EPOCH + timedelta(seconds=seconds)).isoformat().removesuffix("+00:00")


def as_json_lines(records: Iterable[Record]) -> bytes:
    return b"".join([orjson.dumps(each, option=orjson.OPT_APPEND_NEWLINE) for each in records])


def as_csv(records: Iterable[Record], extensions: Collection[str] = ()) -> bytes:
    """A row for each detection and each track, or one of kind `empty` for a window with neither."""
    text, further = io.StringIO(), _further(extensions)
    writer = csv.writer(text, lineterminator="\n")
    for record in records:
        cells = record | {
            "stream": _inert(record["stream"]),
            "status": _inert(record["solver"]["status"]),
            "flags": _inert(" ".join(record.get("flags", ()))),
        }
        before = [cells.get(name) for name in _WINDOW_COLUMNS]
        after = [_cell(cells.get(name)) for name in _STATE_COLUMNS]
        station = record.get("station", {})
        sources = [("detection", each) for each in record["detections"]]
        sources += [("track", each) for each in record["tracks"]]
        for kind, source in sources or [("empty", {})]:
            own = [_cell(source.get(name)) for name in _SOURCE_COLUMNS]
            last = [_cell(source.get(name, station.get(name))) for name in further]
            writer.writerow([*before, kind, *own, *after, *last])
    return text.getvalue().encode()


def _further(extensions: Collection[str]) -> list[str]:
    names = *EXTENSIONS, "echo_of", *_LAST_COLUMNS
    return [name for name in names if name in extensions or name == "echo_of"]


def _cell(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else value


def _inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
