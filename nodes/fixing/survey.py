"""Records of any stations in, and lines of fixes out, on the earth or in the user's own frame."""

from collections import Counter
from collections.abc import Sequence
from math import atan2, degrees, hypot, inf, isfinite, remainder, sqrt
from typing import Any

import numpy as np

from nodes.fixing.records import Clock, Record, Whereabouts
from nodes.limits import MAX_STREAMS
from nodes.output.formats import utc_text
from pipeline.errors import InputError
from pipeline.fixing.earth import REACH_M, Plane
from pipeline.fixing.fixer import REASONS, USUAL_BIAS_DEG, Fix, Fixer, Tracks, Unfixed
from pipeline.fixing.model import Errors, Floats
from pipeline.fixing.sights import Bearing, Channel

Line = dict[str, Any]

NO_PLACE = "run with --location, --place or --navigation"

_ON_EARTH = {"place_m": 3.0, "tilt_deg": 0.0}  # a satellite receiver, and sources near the horizon
_IN_A_ROOM = {"place_m": 0.03, "tilt_deg": 15.0}  # a tape measure, and mouths above a table
_MOST_PATH = 1000  # points


class Path:
    """Where a station has been. Its points lie further apart as it grows."""

    def __init__(self, step_m: float) -> None:
        self.points_m: list[tuple[float, float]] = []
        self.heading_deg: float | None = None
        self._step_m = step_m

    def add(self, x_m: float, y_m: float) -> None:
        points = self.points_m
        if not points or hypot(x_m - points[-1][0], y_m - points[-1][1]) > self._step_m:
            points.append((x_m, y_m))
        if len(points) > _MOST_PATH:
            del points[1::2]
            self._step_m *= 2


class Survey:
    """`bias_deg` is the usual error of a station's bearings. With `ahead`, lines hear no rear."""

    def __init__(self, bias_deg: float = USUAL_BIAS_DEG, ahead: bool = False) -> None:
        if not (isinstance(bias_deg, int | float) and 0.01 <= bias_deg <= 20):
            raise InputError(f"--bias is {bias_deg}: give degrees from 0.01 to 20")
        self.clock = Clock()
        self.plane: Plane | None = None  # on the earth
        self.fixer = Fixer(Errors(bias_deg, ahead=ahead, **_IN_A_ROOM))
        self.paths: dict[str, Path] = {}
        self.time_s = -inf
        self.fixes: list[Fix] = []
        self.unfixed: list[Unfixed] = []
        self.windows: Counter[str] = Counter()
        self.unplaced: Counter[str] = Counter()  # windows with no place, or no heading
        self._sessions: dict[str, str | None] = {}
        self._all_round: set[str] = set()  # stations that are known to be no lines

    def add(self, name: str, record: Record, time_s: float | None = None) -> None:
        """One window of the station `name`. `time_s` is the clock's, if it has been read."""
        if name not in self.windows and len(self.windows) >= MAX_STREAMS:
            raise InputError(f"there are more than {MAX_STREAMS} stations: give fewer")
        time_s = self.clock.seconds(name, record) if time_s is None else time_s
        self.time_s = max(self.time_s, time_s)
        self.windows[name] += 1
        if record.station is None or (place := self._place(name, record.station)) is None:
            self.unplaced[name] += 1
            return
        x_m, y_m, z_m, north_deg = place
        station = self.fixer.station(name)
        path = self.paths.setdefault(name, Path(self.fixer.errors.place_m))
        path.add(x_m, y_m)
        told = (t.bearing_deg - t.angle_deg for t in record.tracks if t.bearing_deg is not None)
        if (heading_deg := record.station.heading_deg) is None:
            heading_deg = next(told, None)
        path.heading_deg = heading_deg
        if heading_deg is None:
            self.unplaced[name] += 1
            return
        if record.restart or self._sessions.get(name) != record.tracker_session:
            self._sessions[name] = record.tracker_session
            station.forget_ids()
        bearings = []
        for track in record.tracks:
            if track.elevation_deg is not None or track.speed_m_s or abs(track.angle_deg) > 90:
                self._all_round.add(name)
            if track.echo_of is None and not track.coasting:
                hertz, std_deg = track.frequency_hz, min(track.std_deg, 180)
                channel = None if hertz is None else Channel(hertz, track.bandwidth_hz)
                # A line's bearing may lie behind it, once a turn has shown the side.
                told_deg = track.bearing_deg
                angle_deg = track.angle_deg if told_deg is None else told_deg - heading_deg
                own = angle_deg, std_deg, track.elevation_deg, channel
                bearings.append(Bearing(track.id, *own))
        station.is_line = name not in self._all_round
        station.add(time_s, (x_m, y_m, z_m), heading_deg + north_deg, bearings)

    def line(self, last: bool = False) -> Line:
        """The fixes as they stand. The `last` takes in the final part of a second too."""
        for station in self.fixer.stations.values() if last else ():
            station.close_slice()
        self.fixes, self.unfixed = self.fixer.solve()
        time_s = self.time_s if isfinite(self.time_s) else 0.0
        line: Line = {"v": 1, "time": round(time_s, 6)}
        if (start_s := self.clock.start_unix_s) is not None and 0 <= start_s + time_s < 2e11:
            line["utc"] = utc_text(round((start_s + time_s) * 1e6) * 1000)
        line["fixes"] = [self.fields(fix) for fix in self.fixes]
        if self.unfixed:
            line["unfixed"] = [self._unfixed(each) for each in self.unfixed]
        return line

    def position(self, place_m: Sequence[float] | Floats) -> list[float]:
        """Longitude and latitude, without a leap at 180°; or x and y."""
        if self.plane is None:
            return [round(float(each), 4) for each in place_m[:2]]
        latitude_deg, longitude_deg = self.plane.on_earth(*map(float, place_m[:2]))
        about_deg = self.plane.origin_deg[1]
        longitude_deg = about_deg + remainder(longitude_deg - about_deg, 360)
        return [round(longitude_deg, 7), round(latitude_deg, 7)]

    def fields(self, fix: Fix) -> dict[str, Any]:
        variances, axes = np.linalg.eigh(fix.covariance_m2)
        fields: dict[str, Any] = {"id": fix.id, **self._named(fix.place_m)}
        if fix.height_m is not None and self.plane is None:
            fields |= {"z_m": round(fix.height_m[0], 4), "z_std_m": _rounded(fix.height_m[1])}
        fields["std_m"] = _rounded(fix.std_m)
        fields["ellipse"] = {
            "major_m": _rounded(sqrt(variances[1])),
            "minor_m": _rounded(sqrt(max(variances[0], 0))),
            "bearing_deg": round(self._bearing_deg(fix.place_m, axes[:, 1]) % 180, 1),
        }
        if fix.velocity_m_s is not None:
            fields["speed_m_s"] = _rounded(hypot(*fix.velocity_m_s))
            fields["course_deg"] = self._bearing_deg(fix.place_m, fix.velocity_m_s)
        return fields | {"seen": round(fix.seen_s, 3)} | _whose(fix.channel, fix.tracks)

    def _unfixed(self, each: Unfixed) -> dict[str, Any]:
        fields: dict[str, Any] = {"reason": each.reason, "message": REASONS[each.reason]}
        if each.candidates_m:
            fields["candidates"] = [self._named(place) for place in each.candidates_m]
        return fields | _whose(each.channel, each.tracks)

    def _named(self, place_m: Floats) -> dict[str, float]:
        x, y = self.position(place_m)
        if self.plane is None:
            return {"x_m": x, "y_m": y}
        return {"latitude_deg": y, "longitude_deg": round(remainder(x, 360), 7)}

    def _bearing_deg(self, place_m: Floats, way: Floats) -> float:
        here = self.plane and self.plane.place(*self.plane.on_earth(*place_m))
        return round(degrees(atan2(*way) - (here[2] if here else 0)) % 360, 1) % 360

    def _place(self, name: str, at: Whereabouts) -> tuple[float, float, float, float] | None:
        """x, y, z, and the bearing of north in the frame."""
        if at.latitude_deg is not None and at.longitude_deg is not None:
            if not self.paths:
                self.plane = Plane(at.latitude_deg, at.longitude_deg)
                self.fixer = Fixer(self.fixer.errors._replace(**_ON_EARTH))  # type: ignore[arg-type]
            if self.plane is not None:
                if found := self.plane.place(at.latitude_deg, at.longitude_deg):
                    return found[0], found[1], 0.0, degrees(found[2])
                if name in self.paths:  # a receiver's slip
                    return None
                raise InputError(
                    f"{name} is over {REACH_M / 1000:.0f} km from {next(iter(self.paths))}: "
                    "check that each place is latitude and then longitude"
                )
        elif at.x_m is None or at.y_m is None:
            return None
        elif self.plane is None:
            return at.x_m, at.y_m, at.z_m, 0.0
        raise InputError(
            f"{name} and {next(iter(self.paths))} are in different frames: "
            "give every station --place, or none"
        )


def _whose(channel: Channel | None, tracks: Tracks) -> dict[str, Any]:
    used = [{"station": station, "id": track} for station, track in tracks]
    return (channel._asdict() if channel else {}) | {"tracks": used}


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
