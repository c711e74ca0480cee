"""A dashboard as a browser meets it, and a publisher that says what a test wants."""

import json
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

from nodes.transport.broadcast import Broadcast
from nodes.transport.ports import ANY_PORT
from nodes.transport.security import Keys
from nodes.wire.topics import topic
from tests.support.nodes import PATIENCE_S, started, until


def url_of(process, event="serving the dashboard"):
    for line in process.stderr:
        assert line.startswith(b"{"), line
        if (entry := json.loads(line))["event"] == event:
            return entry["address"]
    raise AssertionError("it gave no address")


@contextmanager
def dashboard_on(publisher, *words, address="127.0.0.1:0"):
    words = ["--from", publisher, "--dashboard-address", address, *words]
    with started("node", "dashboard", *words) as process:
        yield url_of(process)


@contextmanager
def request(url, path="/", method="GET", **headers):
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE_S)) as connection:
        connection.request(method, path, headers=headers)
        with connection.getresponse() as response:
            yield response


def events(response):
    return (json.loads(line[5:]) for line in response if line.startswith(b"data:"))


def record(seq, *tracks, **fields):
    """Each of `tracks` is laid over the usual fields, and is a detection too unless it coasts."""
    usual = {"std_deg": 1, "coasting": False, "power_db": -30, "snr_db": 20}
    tracks = [usual | {"id": number} | track for number, track in enumerate(tracks, 1)]
    found = {"tracks": tracks, "detections": [each for each in tracks if not each["coasting"]]}
    return {"seq": seq, "start": seq, "end": seq + 1, "noise_var": 1} | found | fields


class FakePublisher(Broadcast):
    def __init__(self):
        super().__init__(ANY_PORT, Keys(), queue=10_000)

    def wanted(self, kind, stream):
        self.refresh()
        return self.wants(topic(kind, stream))

    def say(self, kind, stream, **fields):
        until(lambda: self.wanted(kind, stream))
        body = {"v": 1, "stream": stream, "session": "s", "tracker_session": "t"} | fields
        self.publish([topic(kind, stream), json.dumps(body).encode()])

    def beat(self, stream, state="ok", **fields):
        self.say("health", stream, state=state, next_seq=0, sample_rate_hz=1.0, **fields)

    def report(self, stream, seq, *tracks, **fields):
        self.say("results", stream, **record(seq, *tracks, **fields))

    def show(self, stream, time, angle_deg=0.0, **fields):
        track = {"id": 1, "angle_deg": angle_deg, "std_deg": 1, "rate_deg_s": 0, "coasting": False}
        usual = {"power_db": [-10, 0, -7.5], "detections": [], "tracks": [track], "lost_windows": 0}
        self.say("spectrum", stream, time=time, **usual | fields)
