"""A survey as GeoJSON, which is also what its picture and the dashboard's map are drawn from."""

from collections.abc import Iterator
from math import cos, remainder, sin, tau
from typing import Any

import numpy as np

from nodes.fixing.survey import Line, Survey
from pipeline.fixing.sights import Sight

Feature = dict[str, Any]

SIGMAS = 2.448  # an ellipse of so many holds 95% of a Gaussian error

_PAST_BEARINGS = 60  # of one station, that are drawn
_CURRENT_S = 3.0
_LEAST_REACH = 100  # errors of a station's place


def collection(survey: Survey, line: Line) -> dict[str, Any]:
    """`line` is the survey's latest. In a frame of the user's own, positions are x and y."""
    features = [*_bearings(survey), *_stations(survey)]
    turns = np.linspace(0, tau, 49)
    for fix, fields in zip(survey.fixes, line["fixes"], strict=True):
        circle = SIGMAS * np.c_[np.cos(turns), np.sin(turns)]
        ring = [
            *map(survey.position, fix.place_m + circle @ np.linalg.cholesky(fix.covariance_m2).T)
        ]
        features.append(feature("ellipse", "Polygon", [[*ring[:-1], ring[0]]], fix=fix.id))
        features.append(feature("fix", "Point", survey.position(fix.place_m), **fields))
    for each in survey.unfixed:
        places = map(survey.position, each.candidates_m)
        features += [feature("candidate", "Point", at, reason=each.reason) for at in places]
    rest = {key: value for key, value in line.items() if key != "fixes"}
    frame = "earth" if survey.plane else "metres"
    return {"type": "FeatureCollection", **rest, "frame": frame, "features": features}


def feature(kind: str, shape: str, coordinates: Any, **properties: Any) -> Feature:
    geometry = {"type": shape, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": {"kind": kind, **properties}}


def _stations(survey: Survey) -> Iterator[Feature]:
    for name, path in survey.paths.items():
        points = [*map(survey.position, path.points_m)]
        if len(points) > 1:
            yield feature("path", "LineString", points, station=name)
        heading_deg = path.heading_deg and round(path.heading_deg % 360, 1)
        yield feature("station", "Point", points[-1], station=name, heading_deg=heading_deg)


def _bearings(survey: Survey) -> Iterator[Feature]:
    """Each runs a little past its fix, or else across the map."""
    if not survey.paths:
        return
    fix_of = {serial: fix for fix in survey.fixes for serial in fix.sights}
    points = [point for path in survey.paths.values() for point in path.points_m]
    span_m = np.hypot(*np.ptp(np.array([*points, *(fix.place_m for fix in survey.fixes)]), axis=0))
    reach_m = max(span_m, _LEAST_REACH * survey.fixer.errors.place_m)
    for station in survey.fixer.stations.values():
        sights = station.sights()
        stops = sorted({sight.stop for sight in sights}, reverse=True)
        drawn = set(stops[:: len(sights) // _PAST_BEARINGS + 1])
        for sight in (sight for sight in sights if sight.stop in drawn):
            start, sides = np.array(sight.look[1:3]), _sides(sight, survey)
            length_m, fix = reach_m, fix_of.get(sight.serial)
            if fix is not None:
                way = fix.place_m - start
                length_m = 1.15 * np.hypot(*way)
                sides = [min(sides, key=lambda x: abs(remainder(x - np.arctan2(*way), tau)))]
            current = sight.stop == stops[0] and sight.last_s >= survey.time_s - _CURRENT_S
            own = {"station": station.name, "fix": fix and fix.id, "current": current}
            for bearing in sides:
                end = start + length_m * np.array([sin(bearing), cos(bearing)])
                yield feature("bearing", "LineString", [*map(survey.position, (start, end))], **own)


def _sides(sight: Sight, survey: Survey) -> list[float]:
    both = sight.station.is_line and not survey.fixer.errors.ahead
    return [sight.look.bearing, *[sight.look.mirror] * both]
