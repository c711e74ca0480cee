"""Readers that keep the rules of the tools which consume a KrakenSDR's pages and ODAS's tracks."""

import json
import math
from types import SimpleNamespace
from xml.etree import ElementTree

from tests.support.dashboard import request


def fetch(url, path):
    with request(url, path) as response:
        assert response.status == 200
        return response.read()


def df_aggregator(url, query=""):
    """A receiver after one poll. Any exception here would deactivate it."""
    page = ElementTree.fromstring(fetch(url, f"/doa.xml{query}"))
    heading = float(page.find("LOCATION/HEADING").text)
    power, confidence = float(page.find("PWR").text), int(page.find("CONF").text)
    return SimpleNamespace(
        station=page.find("STATION_ID").text,
        time=int(page.find("TIME").text),
        frequency=float(page.find("FREQUENCY").text),
        place=tuple(float(page.find(f"LOCATION/{x}").text) for x in ("LATITUDE", "LONGITUDE")),
        heading=heading,
        bearing=(heading + 360 - float(page.find("DOA").text)) % 360,
        confidence=confidence,
        crossed=confidence >= 10 and power >= 10,
    )


def tak_bridge(url, query=""):
    """Each line of bearing. The bridges split at commas, and add no heading to the second field."""
    found = []
    for line in fetch(url, f"/DOA_value.html{query}").decode().splitlines():
        parts = [part.strip() for part in line.split(",")]
        spectrum = [float(part) for part in parts[17:]]
        assert len(spectrum) == 360 and min(spectrum) == 0 and line.endswith(" ")
        found.append(
            SimpleNamespace(
                time=int(parts[0]),
                bearing=float(parts[1]),
                power=float(parts[3]),
                frequency=int(parts[4]),
                arrangement=parts[5],
                station=parts[7],
                place=(float(parts[8]), float(parts[9])),
                # As one would read it who goes by the spectrum and the heading.
                peak=(float(parts[10]) + 360 - spectrum.index(max(spectrum))) % 360,
            )
        )
    return found


def odas_web(text):
    """It splits between objects, and so holds the last one back."""
    pieces = text.split("}\n{")[:-1]
    return [json.loads(("" if piece[0] == "{" else "{") + piece + "}") for piece in pieces]


def odas_ros(text):
    """It counts braces, and drops the empty slots."""
    depth, found = 0, []
    for place, letter in enumerate(text):
        if letter == "{" and (depth := depth + 1) == 1:
            start = place
        elif letter == "}" and (depth := depth - 1) == 0:
            message = json.loads(text[start : place + 1])
            found.append(message | {"src": [each for each in message["src"] if each["id"]]})
    return found


def off_deg(bearing, true):
    return abs(math.remainder(bearing - true, 360))
