"""Each stream's tracks as they were last heard, served as a KrakenSDR serves its bearings."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from email.message import Message
from urllib.parse import parse_qsl

import structlog

from nodes.bridges.kraken_pages import Bearing, Station, csv_page, xml_page
from nodes.bridges.messages import Detection, Health, Record, Track
from nodes.dashboard.address import Endpoint
from nodes.limits import MAX_STREAMS, check_stream_name
from nodes.runtime.health import SILENCE_S
from nodes.runtime.web import Answer, serve_http
from nodes.settings.model import Settings
from pipeline.errors import InputError

log = structlog.get_logger()

_TEXT = "text/plain; charset=utf-8"  # for the CSV too, so that no browser takes a name for HTML
_NEAR_DEG = 5.0  # or three standard deviations: a detection this near a track is of its source
_RASTERS_HZ = (100_000, 25_000, 12_500, 6250, 5000, 1000, 100, 10, 1)
_RASTER_SHARE = 0.05  # of a signal's bandwidth, by which its measured middle may be off
_DRIFT = 1.5e-6  # of its frequency: a KrakenSDR's oscillator is good to 1 ppm
_CHANNEL_HZ = 12_500  # the KrakenSDR's usual one, and the least that ?mhz= listens to


@dataclass
class _Stream:
    """Threads that answer requests read its fields, so each is replaced and never changed."""

    health: Health
    heard_at: float = field(default_factory=time.monotonic)
    bearings: dict[int, Bearing] = field(default_factory=dict)  # by track
    location: tuple[float, float] | None = None  # the latest that a record gave

    def take(self, message: Record | Health) -> None:
        self.heard_at = time.monotonic()
        if isinstance(message, Health):
            retuned = self.health.frequency_hz not in (None, message.frequency_hz)
            if retuned or message.state not in ("waiting", "ok"):
                self.bearings = {}
            self.health = message
            return
        self.location = message.station.location or self.location
        if not {"no-place", "no-heading"}.isdisjoint(message.flags):
            self.bearings = {}  # a map would draw them from the wrong place, or the wrong way
            return
        known = {} if message.restart else self.bearings
        self.bearings = {
            track.id: known[track.id] if track.coasting else self._heard(track, message, known)
            for track in message.tracks
            if track.id in known or not track.coasting
        }

    def current(self) -> list[Bearing]:
        """The strongest first."""
        if self.health.state != "ok" or time.monotonic() > self.heard_at + SILENCE_S:
            return []
        return sorted(self.bearings.values(), key=lambda bearing: -bearing.power_db)

    def _heard(self, track: Track, record: Record, known: dict[int, Bearing]) -> Bearing:
        unix_s, rate_hz = time.time(), self.health.sample_rate_hz
        with suppress(ValueError):
            unix_s = datetime.fromisoformat(record.utc or "").timestamp()
        power_db, snr_db = 10 * math.log10(record.noise_var or 1e-300), 0.0
        if detection := _detection_of(track, record.detections):
            power_db, snr_db = detection.power_db, detection.snr_db
        return Bearing(
            round(1000 * unix_s),
            track.angle_deg,
            0.0 if track.bearing_deg is None else track.bearing_deg - track.angle_deg,
            track.std_deg,
            power_db,
            snr_db,
            _channel_hz(track, known.get(track.id)),
            track.bandwidth_hz,
            round(1000 * (record.end - record.start) / rate_hz) if rate_hz else 0,
            not {"clipping", "overdrive"}.isdisjoint(record.flags),
            record.station.location,
        )


def _detection_of(track: Track, detections: list[Detection]) -> Detection | None:
    def apart_deg(detection: Detection) -> float:
        return abs(math.remainder(detection.angle_deg - track.angle_deg, 360))

    near = [
        each
        for each in detections
        if abs((each.frequency_hz or 0) - (track.frequency_hz or 0)) <= track.bandwidth_hz / 2
        and apart_deg(each) <= max(_NEAR_DEG, 3 * each.std_deg)
    ]
    return min(near, key=apart_deg, default=None)


def _channel_hz(track: Track, before: Bearing | None) -> float | None:
    """The roundest frequency that the measured one allows, kept while the signal holds it.

    Two stations' bearings are crossed only if their frequencies are equal.
    """
    if (measured_hz := track.frequency_hz) is None:
        return None
    held_hz = before.frequency_hz if before else None
    off_hz = max(_RASTER_SHARE * track.bandwidth_hz, _DRIFT * abs(measured_hz))
    if held_hz is not None and abs(held_hz - measured_hz) <= 2 * off_hz:
        return held_hz
    rounded = (step * round(measured_hz / step) for step in _RASTERS_HZ)
    allowed = (x for x in rounded if abs(x - measured_hz) <= off_hz)
    return next(allowed, measured_hz)


class KrakenServer:
    """Its pages are valid at all times, since one bad reply makes DF-Aggregator drop a station."""

    def __init__(self, settings: Settings, stream: str | None, usual: str) -> None:
        self._endpoint = Endpoint(settings, "kraken", usual)
        self._stream, self._unnamed = stream, settings.stream
        self._location, self._warned = settings.location, False
        self._streams: dict[str, _Stream] = {}
        self._server = serve_http(self._endpoint.socket, self._answer, "the KrakenSDR pages")
        log.info("serving the KrakenSDR pages", address=f"{self._endpoint.url}doa.xml")

    def take(self, message: Record | Health) -> None:
        name, streams = message.stream, self._streams
        self._stream = self._stream or name
        if name not in streams:
            if len(streams) >= MAX_STREAMS:
                del streams[min(streams, key=lambda each: streams[each].heard_at)]
            streams[name] = _Stream(Health(name, "waiting"))
        streams[name].take(message)
        placed = self._warned or self._location or streams[name].location
        if not placed and isinstance(message, Record) and "no-place" not in message.flags:
            log.warning("the KrakenSDR pages place the station at 0° N, 0° E: give --location")
            self._warned = True

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, target: str, headers: Message) -> Answer:
        if refusal := self._endpoint.refusal(headers.get("Host"), headers.get("Origin")):
            return 403, _TEXT, f"{refusal}\n".encode()
        path, _, rest = target.partition("?")
        if path not in ("/doa.xml", "/DOA_value.html"):
            return 404, _TEXT, b"try /doa.xml or /DOA_value.html\n"
        query = dict(parse_qsl(rest))
        name = query.get("stream") or self._stream or self._unnamed
        try:
            wanted_hz = _hertz(query["mhz"]) if "mhz" in query else None
            stream = self._streams.get(check_stream_name(name)) or _Stream(Health(name, "waiting"))
        except (ValueError, InputError):
            return 400, _TEXT, b"give ?mhz=433.92 for one channel, and ?stream=NAME for a stream\n"
        station = Station(stream.health, stream.location or self._location or (0.0, 0.0))
        bearings = stream.current()
        if wanted_hz is not None:
            held = (each for each in bearings if _holds(each, stream.health, wanted_hz))
            bearings = [each._replace(frequency_hz=wanted_hz) for each in held]
        if path == "/DOA_value.html":
            return 200, _TEXT, csv_page(station, bearings)
        heading_deg, now_ms = stream.health.heading_deg or 0.0, time.time_ns() // 10**6
        silence = Bearing(now_ms, heading_deg=heading_deg, frequency_hz=wanted_hz)
        return 200, "application/xml", xml_page(station, bearings[0] if bearings else silence)


def _hertz(megahertz: str) -> int:
    if not abs(value := float(megahertz)) < 1e12:
        raise ValueError(megahertz)
    return round(1e6 * value)


def _holds(bearing: Bearing, health: Health, frequency_hz: float) -> bool:
    own_hz = health.frequency_hz or 0 if bearing.frequency_hz is None else bearing.frequency_hz
    apart_hz = abs(own_hz - frequency_hz)
    return apart_hz <= bearing.bandwidth_hz / 2 or apart_hz < _CHANNEL_HZ / 2
