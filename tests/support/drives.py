"""One drive, and its navigation in each format. The car goes north, turns right, and goes east."""

from datetime import UTC, datetime, timedelta
from functools import reduce
from operator import xor

import numpy as np

START = datetime(2026, 5, 3, 23, 59, 50, tzinfo=UTC)  # so that it crosses midnight
RATE_HZ, SPEED_M_S, BEARING_DEG = 2000.0, 12.0, 60.0
RADIO = {"circle": 0.35, "elevation": 0, "sample_rate": RATE_HZ, "window": 200}
METRES_A_DEGREE = np.array([111_171.0, 76_056.0])  # north and east, at 47° N on WGS 84


def heading_deg(time_s):
    return np.interp(time_s, (8, 12), (0, 90))


def location(time_s):
    steps = np.radians(heading_deg((np.arange(1000) + 0.5) * time_s / 1000))
    metres = SPEED_M_S * time_s * np.array([np.cos(steps).mean(), np.sin(steps).mean()])
    return tuple(((47, -8) + metres / METRES_A_DEGREE).tolist())


def samples(duration_s=20, seed=1):
    """A distant transmitter, on a circle of five."""
    rng, times_s = np.random.default_rng(seed), np.arange(int(duration_s * RATE_HZ)) / RATE_HZ
    off = np.radians((BEARING_DEG - heading_deg(times_s))[:, None] - 72 * np.arange(5))
    wave = np.exp(2j * np.pi * (rng.random((len(times_s), 1)) + 0.35 * np.cos(off)))
    return (wave + 0.1 * rng.standard_normal((*wave.shape, 2)) @ (1, 1j)).astype(np.complex64)


def table(times_s=range(21), compass=True, iso=False):
    rows = ["time,latitude,longitude" + ",heading" * compass]
    for time_s in times_s:
        cells = [_iso(time_s) if iso else time_s, *(f"{x:.7f}" for x in location(time_s))]
        rows.append(",".join(map(str, cells + [heading_deg(time_s)] * compass)))
    return "\n".join(rows) + "\n"


def gpx(times_s=range(21)):
    point = '<trkpt lat="{:.7f}" lon="{:.7f}"><time>{}</time></trkpt>\n'
    points = "".join(point.format(*location(each), _iso(each)) for each in times_s)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<gpx version="1.1" creator="a test" xmlns="http://www.topografix.com/GPX/1/1">\n'
        f"<trk><name>Café</name><trkseg>\n{points}</trkseg></trk></gpx>\n"
    )


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"


def nmea(times_s=range(21), kinds=("GGA", "RMC", "HDT")):
    lines = []
    for time_s in times_s:
        now, (north, east) = START + timedelta(seconds=time_s), location(time_s)
        clock, course = f"{now:%H%M%S.%f}"[:9], f"{heading_deg(time_s):.1f}"
        place = (
            f"{north // 1:02.0f}{north % 1 * 60:08.5f},N,{-east // 1:03.0f}{-east % 1 * 60:08.5f},W"
        )
        bodies = {
            "GGA": f"GPGGA,{clock},{place},1,08,0.9,400.0,M,47.0,M,,",
            "RMC": f"GPRMC,{clock},A,{place},23.3,{course},{now:%d%m%y},,,A",
            "VTG": f"GPVTG,{course},T,,M,23.3,N,43.2,K,A",
            "HDT": f"HEHDT,{course},T",
            "HDG": f"HCHDG,{heading_deg(time_s) + 4:.1f},1.0,E,5.0,W",
        }
        lines += [sentence(bodies[kind]) for kind in kinds]
    return "".join(lines)


def _iso(time_s):
    return f"{START + timedelta(seconds=time_s):%Y-%m-%dT%H:%M:%S}Z"
