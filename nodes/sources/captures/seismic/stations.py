"""Where each channel's sensor stands, and its gain, from SAC headers or from StationXML."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nodes.logs import printable
from nodes.samples.info import Positions
from pipeline.errors import InputError


class Sensor(NamedTuple):
    latitude_deg: float
    longitude_deg: float
    height_m: float | None
    upside_down: bool = False
    counts_per_unit: float | None = None


def in_header(trace: Any) -> Sensor | None:
    """ObsPy leaves out the fields that a SAC header does not set."""
    sac = trace.stats.get("sac", {})
    if "stla" not in sac or "stlo" not in sac:
        return None
    # Single precision holds a degree to half a metre, and its digits as typed are often better.
    latitude, longitude = (float(str(np.float32(sac[key]))) for key in ("stla", "stlo"))
    height_m = float(sac["stel"] - sac.get("stdp", 0.0)) if "stel" in sac else None
    return Sensor(latitude, longitude, height_m, sac.get("cmpinc") == 180)


def in_inventory(inventory: Any, trace: Any, name: str) -> Sensor:
    """Its channel's entry for that time; or its station's, where that lists no such channel."""
    stats = trace.stats
    stations = [
        station
        for network in inventory
        for station in network
        if station.code == stats.station
        and stats.network in ("", network.code)
        and station.is_active(starttime=stats.starttime, endtime=stats.endtime)
    ]
    wanted = stats.location, stats.channel
    channels = [
        channel
        for station in stations
        for channel in station
        if (channel.location_code.strip(" -"), channel.code) == wanted
        and channel.is_active(starttime=stats.starttime, endtime=stats.endtime)
    ]
    if channels:
        own = max(channels, key=lambda each: each.is_active(time=stats.starttime + stats.delta))
        gain = getattr(getattr(own.response, "instrument_sensitivity", None), "value", None)
        # A channel's elevation is that of its sensor, however deep that lies.
        return Sensor(own.latitude, own.longitude, own.elevation, own.dip == 90, gain or None)
    if not stations:
        raise InputError(
            f"{name} has no station for {printable(trace.id)} on {stats.starttime.date}: give a "
            "StationXML that covers it, or leave it out with --variable"
        )
    return Sensor(stations[0].latitude, stations[0].longitude, stations[0].elevation)


def positions_of(sensors: Sequence[Sensor]) -> Positions:
    """Metres east, north and up from their middle, by distance and bearing on the ellipsoid."""
    from obspy.geodetics import gps2dist_azimuth

    places = np.array([each[:2] for each in sensors], float)
    heights_m = np.array([each.height_m for each in sensors], float)
    if not (np.abs(places) <= (90, 360)).all():
        raise InputError("a station's latitude or longitude is no angle: correct its header")
    if not np.isfinite(heights_m).all():
        heights_m[:] = 0.0
    middle = places[:, 0].mean(), np.angle(np.exp(1j * np.radians(places[:, 1])).sum(), deg=True)
    points = []
    for (latitude, longitude), up_m in zip(places, heights_m - heights_m.mean(), strict=True):
        way_m, bearing_deg, _ = gps2dist_azimuth(*middle, latitude, longitude)
        bearing = math.radians(bearing_deg)
        points.append((way_m * math.sin(bearing), way_m * math.cos(bearing), float(up_m)))
    return tuple(points)


def scales_of(sensors: Sequence[Sensor]) -> list[float]:
    """What makes up positive in every channel, and their gains equal if all are known."""
    gains = np.array([each.counts_per_unit for each in sensors], float)
    scales = np.median(np.abs(gains)) / gains if np.isfinite(gains).all() else np.ones(len(gains))
    return (scales * [1 - 2 * each.upside_down for each in sensors]).tolist()
