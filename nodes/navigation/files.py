"""A file of navigation. Its content tells GPX, NMEA and a table apart."""

import re
from datetime import UTC

from nodes.files.text import read_text
from nodes.navigation.readings import Clock, Navigation, checked
from nodes.navigation.table import read_table
from pipeline.errors import InputError
from pipeline.station.logbook import Reading

_MOST_CHARACTERS = 1 << 28  # a day of NMEA at ten places a second
_SENTENCE = re.compile(r"\$[A-Z]{2}(?:RMC|GGA|GLL|HDT|THS|HDG),")


def read_navigation(name: str) -> Navigation:
    """Only names and notes can be in a legacy code page, and a receiver's log may hold binary."""
    text = read_text(name, _MOST_CHARACTERS, errors="replace")
    if text.lstrip().startswith("<"):
        found = _read_gpx(name, text)
    elif _SENTENCE.search(text):
        from nodes.navigation.nmea import read_nmea

        found = read_nmea(name, text)
    else:
        found = read_table(name, text)
    if not any(reading.place for reading in found.readings):
        raise InputError(f"{name} holds no place with a time: give a log of when the GPS had a fix")
    return found


def _read_gpx(name: str, text: str) -> Navigation:
    import gpxpy

    if "<!ENTITY" in text:
        raise InputError(f"{name} declares XML entities, which GPX has no use for: remove them")
    try:
        gpx = gpxpy.parse(re.sub(r"^\s*<\?xml[^>]*>", "", text))  # it has been decoded
        points = [point for track in gpx.tracks for part in track.segments for point in part.points]
        readings = [
            checked(
                Reading(
                    each.time.replace(tzinfo=each.time.tzinfo or UTC).timestamp(),
                    (each.latitude, each.longitude) if each.type_of_gpx_fix != "none" else None,
                )
            )
            for each in points
            if each.time is not None
        ]
    except Exception as error:  # its errors share no base class
        cause = " ".join(str(error).split())[:160]
        raise InputError(f"cannot read {name} as GPX ({cause}): export the track again") from None
    faults = []
    if untimed := len(points) - len(readings):
        faults.append(f"{name} has {untimed} points with no usable time, which are left out")
    return Navigation(readings, Clock.UNIX, faults)
