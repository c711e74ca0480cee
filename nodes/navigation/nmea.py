"""A log of NMEA 0183 sentences, as a GPS receiver and a compass write them."""

import re
from datetime import date
from typing import Any

from pynmeagps import VALCKSUM, VALNONE, NMEAReader

from nodes.navigation.readings import Clock, Navigation, checked
from pipeline.station.logbook import Reading

_SENTENCE = re.compile(r"(\$[A-Z]{2}(?:RMC|GGA|GLL|VTG|HDT|THS|HDG|HDM),[^$*\n]*)(\*\w\w)?")
_DAY_S, _EPOCH_DAY = 86_400, date(1970, 1, 1).toordinal()
_KNOT_M_S = 1852 / 3600


def read_nmea(name: str, text: str) -> Navigation:
    """Whatever stands between the sentences is passed over, such as a logger's own times."""
    sentences, log, damaged = _SENTENCE.findall(text), _Log(), 0
    summed = 2 * sum(bool(checksum) for _, checksum in sentences) > len(sentences)
    for body, checksum in sentences:
        try:
            line = (body + checksum if summed else body.strip() + "*00").encode("ascii")
            log.take(NMEAReader.parse(line, validate=VALCKSUM if summed else VALNONE))
        except Exception:  # its errors share no base class
            damaged += 1
    faults = [f"{name} has {damaged} damaged sentences, which are left out"] if damaged else []
    if log.magnetic:
        faults.append(
            f"{name} has magnetic headings and no variation, so they are left out: set the "
            "compass to give HDT, or HDG with the variation"
        )
    return Navigation(log.finish(), Clock.DAY if log.midnight_s is None else Clock.UNIX, faults)


class _Log:
    """Times count from the first sentence's midnight, whose date a later one may give."""

    def __init__(self) -> None:
        self.midnight_s: float | None = None
        self.magnetic = False  # some headings could not be made true
        self._readings: list[Reading] = []
        self._time_s: float | None = None
        self._interval_s = 0.0
        self._headings_deg: list[float] = []  # since the time last changed
        self._variation_deg: float | None = None

    def take(self, message: Any) -> None:
        def value(name: str) -> Any:
            return None if (given := getattr(message, name, "")) == "" else given

        def eastward(name: str, side: str) -> float | None:
            return None if value(name) is None else value(name) * (-1 if value(side) == "W" else 1)

        kind, place, course_deg, knots = message.msgID, None, value("cog"), value("spd")
        valid = value("status") != "V" and value("quality") != 0 and value("posMode") != "N"
        for names in ("mv", "mvEW"), ("variation", "variationEW"):
            if (variation_deg := eastward(*names)) is not None:
                self._variation_deg = variation_deg
        if kind in ("HDG", "HDM") and value("headingM") is not None:
            self.magnetic |= self._variation_deg is None
            if self._variation_deg is not None:
                error_deg = (eastward("deviation", "deviationEW") or 0) + self._variation_deg
                self._face(value("headingM") + error_deg)
        elif kind in ("HDT", "THS") and value("mi") != "V":
            self._face(value("headingT" if kind == "HDT" else "headt"))
        elif kind == "VTG" and valid:
            course_deg, knots = value("cogt"), value("sogn")
        if (clock := value("time")) is not None:
            seconds = 3600 * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6
            self._tick(seconds, value("date") if valid else None)
            if valid and None not in (value("lat"), value("lon")):
                place = value("lat"), value("lon")
        elif kind != "VTG" or knots is None:
            return
        if self._time_s is not None:
            motion = (course_deg, knots and knots * _KNOT_M_S) if valid else (None, None)
            self._readings.append(checked(Reading(self._time_s, place, None, *motion)))

    def finish(self) -> list[Reading]:
        self._spread_headings()
        return [x._replace(time_s=x.time_s + (self.midnight_s or 0)) for x in self._readings]

    def _face(self, heading_deg: float | None) -> None:
        if heading_deg is not None and self._time_s is not None:
            checked(Reading(0.0, None, heading_deg))
            self._headings_deg.append(heading_deg)

    def _tick(self, seconds: float, day: date | None) -> None:
        last_s = seconds if self._time_s is None else self._time_s
        time_s = seconds + _DAY_S * round((last_s - seconds) / _DAY_S)
        if day is not None:
            unix_s = (day.toordinal() - _EPOCH_DAY) * _DAY_S + seconds
            if self.midnight_s is None:
                self.midnight_s = _DAY_S * round((unix_s - time_s) / _DAY_S)
            time_s = seconds + _DAY_S * round((unix_s - self.midnight_s - seconds) / _DAY_S)
        if time_s != last_s:
            self._interval_s = min(time_s - last_s, self._interval_s or 1.0)
            self._spread_headings()
            self._interval_s = max(time_s - last_s, 0.0)
        self._time_s = time_s

    def _spread_headings(self) -> None:
        """They have no times, and are taken to come evenly from the place before them."""
        step_s = max(self._interval_s, 0.0) / max(len(self._headings_deg), 1)
        self._readings += [
            Reading((self._time_s or 0.0) + number * step_s, None, heading_deg)
            for number, heading_deg in enumerate(self._headings_deg)
        ]
        self._headings_deg = []
