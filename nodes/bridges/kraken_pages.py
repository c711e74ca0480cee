"""The two pages of the KrakenSDR's software.

Its θ grows counter-clockwise, so θ = −`angle_deg`. Readers of the XML take the bearing to be
HEADING + 360 − DOA. Readers of the CSV take its second field as the bearing, and add no heading.
So the CSV speaks of an array that faces north: its heading is 0, and its θ is −`bearing_deg`.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

from nodes.bridges.messages import Health

_ARRANGEMENTS = {"line": "ULA", "circle": "UCA"}
_FLOOR_DB = -100.0
_NARROWEST_LOBE_DEG = 1.0  # the step of the spectrum


class Station(NamedTuple):
    health: Health
    location: tuple[float, float]  # its latitude and longitude now


class Bearing(NamedTuple):
    """A track, as it was last heard."""

    unix_ms: int
    angle_deg: float = 0.0
    heading_deg: float = 0.0
    std_deg: float = math.inf
    power_db: float = _FLOOR_DB
    snr_db: float = 0.0
    frequency_hz: float | None = None  # None: the stream's own
    bandwidth_hz: float = 0.0
    window_ms: int = 0
    overdriven: bool = False
    location: tuple[float, float] | None = None  # None: the station's own


def xml_page(station: Station, bearing: Bearing) -> bytes:
    """A `Bearing` of nothing but its time says that there is no signal: CONF and PWR are 0."""
    health, root = station.health, Element("DATA")
    _add(root, STATION_ID=health.stream, TIME=bearing.unix_ms, GPS_TIME=0)
    _add(root, FREQUENCY=round(_frequency_hz(station, bearing)) / 1e6)
    latitude, longitude = bearing.location or station.location
    _add(
        SubElement(root, "LOCATION"),
        LATITUDE=f"{latitude:.7f}",
        LONGITUDE=f"{longitude:.7f}",
        HEADING=_degrees(bearing.heading_deg),
        SPEED=0.0,
    )
    _add(
        root,
        DOA=_degrees(-bearing.angle_deg),
        PWR=f"{max(bearing.power_db, _FLOOR_DB) - _FLOOR_DB:.1f}",
        CONF=int(100 * _confidence_db(_lobe(0.0, bearing.std_deg))),
        LATENCY=bearing.window_ms,
        PROCESSING_TIME=max(round(1000 * (health.latency_p50_s or 0)), 0),
        ADC_OVERDRIVE=int(bearing.overdriven),
        NUM_CORRELATED_SOURCES=0,
        SNR_DB=f"{bearing.snr_db:.1f}",
    )
    return tostring(root)  # in ASCII, with references for all else


def csv_page(station: Station, bearings: Iterable[Bearing]) -> bytes:
    """A line for each. Its readers split at every comma, and know no quotes."""
    name = station.health.stream.replace(",", ";").replace('"', "'")
    name = f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
    lines = []
    for bearing in bearings:
        compass_deg = bearing.heading_deg + bearing.angle_deg
        lobe = _lobe(-compass_deg, bearing.std_deg)
        lowest = min(lobe)
        fields = [
            bearing.unix_ms,
            _degrees(compass_deg) or 360.0,
            f"{_confidence_db(_lobe(0.0, bearing.std_deg)):.2f}",
            f"{max(bearing.power_db, _FLOOR_DB):.1f}",
            round(_frequency_hz(station, bearing)),
            _ARRANGEMENTS.get(station.health.shape or "", "Custom"),
            bearing.window_ms,
            name,
            *(f"{each:.7f}" for each in bearing.location or station.location),
            *(0.0, 0.0, "GPS", *"RRRR"),
            *(f"{10 * math.log10(power / lowest):.2f}" for power in lobe),
        ]
        lines.append(", ".join(map(str, fields)) + " \n")
    return "".join(lines).encode()


def _add(parent: Element, **children: object) -> None:
    for name, value in children.items():
        SubElement(parent, name).text = str(value)


def _degrees(angle_deg: float) -> float:
    """In [0, 360)."""
    return round(angle_deg % 360, 2) % 360


def _frequency_hz(station: Station, bearing: Bearing) -> float:
    own_hz = bearing.frequency_hz
    return station.health.frequency_hz or 0.0 if own_hz is None else own_hz


def _lobe(peak_deg: float, std_deg: float) -> list[float]:
    """A spectrum of one track, at θ = 0…359°: a peak that falls by half at its `std_deg`."""
    width_deg = max(std_deg, _NARROWEST_LOBE_DEG)
    return [1 / (1 + (math.remainder(at - peak_deg, 360) / width_deg) ** 2) for at in range(360)]


def _confidence_db(lobe: list[float]) -> float:
    """Its peak over its mean."""
    return 10 * math.log10(max(lobe) * len(lobe) / sum(lobe))
