"""The dashboard's map: that of a run's own stations, or that of `doastream fix`."""

import re
import time
from collections.abc import Mapping
from typing import Any

import msgspec

from nodes.fixing.geojson import collection, feature
from nodes.fixing.records import Record, Whereabouts
from nodes.fixing.survey import Survey
from pipeline.errors import InputError

_EVERY_S = 0.5
_SHARE = 0.1  # of the time, that may go on fixing
_TILES = re.compile(r"(https?://(?:[a-z0-9.-]+|\[[0-9a-f:]+\])(?::\d{1,5})?)/\S*", re.IGNORECASE)


def tile_origin(tiles: str) -> str:
    """The one place beyond the server from which the page may load anything."""
    match = _TILES.fullmatch(tiles)
    if not (match and all(f"{{{name}}}" in tiles for name in "zxy")):
        raise InputError(
            f"--tiles is {tiles[:200]!r}: give an address such as "
            "http://127.0.0.1:8080/{z}/{x}/{y}.png"
        )
    return match[1]


class Map:
    """The latest GeoJSON, encoded once for all pages. Another thread may `show` it."""

    def __init__(self) -> None:
        self.latest: msgspec.Raw | None = None

    def show(self, features: Mapping[str, Any]) -> None:
        self.latest = msgspec.Raw(msgspec.json.encode(features))


class OwnMap(Map):
    """Fixes from the windows that come with spectra. Each stream is a station."""

    def __init__(self) -> None:
        super().__init__()
        self._survey = Survey()
        self._sessions: dict[str, str] = {}
        self._truth: list[Whereabouts] = []
        self._fresh, self._due = False, 0.0

    def take(self, body: dict[str, Any]) -> None:
        """Raises msgspec.ValidationError or InputError for a spectrum that cannot be placed."""
        if body.get("station") is None:
            return
        record = msgspec.convert(body, Record)
        if self._sessions.setdefault(record.stream, body["session"]) != body["session"]:
            # A live station that was restarted goes on. Any other run begins a new map.
            survey, self._sessions = self._survey, {record.stream: body["session"]}
            if record.utc is None or survey.clock.seconds(record.stream, record) < survey.time_s:
                self._survey = Survey()
        try:
            self._survey.add(record.stream, record)
        except InputError:
            self._survey = Survey()
            raise
        self._truth = msgspec.convert(body.get("truth") or [], list[Whereabouts])
        self._fresh = True

    def refresh(self, last: bool) -> None:
        began, survey = time.monotonic(), self._survey
        if not (self._fresh and survey.paths and (last or began >= self._due)):
            return
        features = collection(survey, survey.line(last))
        for at in self._truth:
            place = (at.longitude_deg, at.latitude_deg) if survey.plane else (at.x_m, at.y_m)
            if None not in place:
                features["features"].append(feature("truth", "Point", place))
        self.show(features)
        self._fresh, self._due = False, began + max(_EVERY_S, (time.monotonic() - began) / _SHARE)
