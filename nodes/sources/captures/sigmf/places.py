"""Where a recording was made. The captures of a station that moved each give its pose."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from nodes.sources.captures.sigmf.metadata import Metadata, Segment
from nodes.sources.captures.sigmf.spatial import Attitude
from pipeline.station.logbook import Reading, rows_of
from pipeline.station.route import Place
from pipeline.types import Real


def still_place(metadata: Metadata) -> Place | None:
    """None if it gives none, or several."""
    places = {_place(each) for each in metadata.segments} - {None}
    if metadata.fields.moving or len(places) > 1:
        return None
    return places.pop() if places else _location(metadata.fields.geolocation)


def pose_rows(captures: Sequence[tuple[int, Segment]]) -> Real:
    """For a `Logbook`, from each capture and the stream index that stands for its time."""
    return rows_of([Reading(at, _place(x), Attitude.of(x).azimuth) for at, x in captures])


def _place(segment: Segment) -> Place | None:
    return segment.place_m or _location(segment.geolocation)


def _location(point: Any) -> Place | None:
    """A GeoJSON point. One that is wrong is passed over, as is the 0°, 0° of a GPS with no fix."""
    with suppress(TypeError, ValueError, KeyError, OverflowError):
        longitude, latitude = map(float, point["coordinates"][:2])
        if abs(latitude) <= 90 and abs(longitude) <= 180 and (latitude or longitude):
            return latitude, longitude
    return None
