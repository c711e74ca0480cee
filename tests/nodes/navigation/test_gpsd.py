"""The real gpsd, fed by gpsfake, and a stand-in for what gpsfake cannot be made to say."""

import json
import os
import shutil
import signal
import socket
import subprocess
import time
from contextlib import closing, contextmanager, suppress

import pytest

from nodes.navigation.gpsd import Gpsd
from nodes.subscriber import Subscriber
from pipeline.errors import InputError
from pipeline.station.route import Pose
from tests.support import drives
from tests.support.nodes import first, started, until

PATH = f"{os.environ['PATH']}:/usr/sbin"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def gpsfake(log, port):
    """It starts a gpsd of its own, on loopback, and both end together."""
    words = ["gpsfake", "-q", "-n", "-c", "0.05", "-P", str(port), str(log)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    environment = {"PATH": PATH, "TMPDIR": str(log.parent)}
    with subprocess.Popen(words, env=environment, start_new_session=True, **quiet) as process:
        try:
            yield
        finally:
            os.killpg(process.pid, signal.SIGTERM)
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.5)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.skipif(not shutil.which("gpsfake"), reason="needs gpsd and gpsd-clients")
def test_a_run_waits_for_gpsd_and_outlasts_its_restart(tmp_path):
    (tmp_path / "scene.toml").write_text(
        "sample_rate_hz = 1600\nduration_s = 900\narray = { sensors = 5, radius = 0.35 }\n"
        "sources = [{ angle_deg = -130, snr_db = 20 }]"
    )
    east = drives.nmea(range(20, 320), ["GGA", "RMC"])
    (course := tmp_path / "course.nmea").write_text(east)
    compass = east.replace("$GPGGA", drives.sentence("GPHDT,75.0,T") + "$GPGGA")
    (tmp_path / "compass.nmea").write_text(compass)
    port, publisher = free_port(), f"ipc://{tmp_path}/out"
    words = "--pace=1", "--elevation=0", f"--navigation=gpsd://127.0.0.1:{port}", "--out=/dev/null"
    with (
        started("run", f"sim:{tmp_path}/scene.toml", *words, "--publish", publisher) as run,
        Subscriber(publisher) as subscriber,
    ):
        for log, heading_deg in (course, 90), (tmp_path / "compass.nmea", 75):
            lost = first(subscriber, "results", lambda body: body["tracks"] and not body["station"])
            assert lost["flags"] == ["no-place", "no-heading"]
            assert "bearing_deg" not in lost["tracks"][0]

            def placed(body, heading_deg=heading_deg):
                station = body["station"]
                return len(station) == 3 and station["heading_deg"] == heading_deg

            with gpsfake(log, port):
                found = first(subscriber, "results", placed)
            assert found["station"]["latitude_deg"] == pytest.approx(47.00114, abs=2e-5)
            assert -8 < found["station"]["longitude_deg"] < -7.9
            (track,) = found["tracks"]
            assert track["id"] == 1
            assert track["bearing_deg"] == pytest.approx(230 + heading_deg, abs=2)
        assert run.poll() is None


def test_what_gpsd_says_is_checked_and_a_hung_receiver_goes_stale():
    fix = {"class": "TPV", "mode": 3, "time": "2020-01-01T00:00:00Z", "lat": 47.0, "lon": 8.0}
    with socket.create_server(("127.0.0.1", 0)) as server:
        gpsd = Gpsd(f"gpsd://127.0.0.1:{server.getsockname()[1]}")
        with closing(gpsd), server.accept()[0] as peer:

            def say(*reports):
                peer.sendall(b"".join(json.dumps(each).encode() + b"\r\n" for each in reports))

            assert peer.recv(100).startswith(b"?WATCH=")
            peer.sendall(b"\xff{\n" + b"[" * 100_000 + b"\n")
            say([], fix | {"lat": 91}, fix | {"lon": "east"}, fix | {"track": 10, "speed": 0.2})
            assert until(lambda: gpsd.pose(time.monotonic()).place, 30) == (47, 8)
            heard_s = time.monotonic()
            assert gpsd.pose(heard_s).heading_deg is None
            time.sleep(0.2)
            say(fix, {"class": "ATT", "heading": 33.0})
            until(lambda: gpsd.pose(time.monotonic()).heading_deg == 33, 30)
            assert gpsd.pose(heard_s + 2.1) == Pose(None, 33)


@pytest.mark.parametrize("address", ["tcp://127.0.0.1:1", "gpsd://127.0.0.1:port", "gpsd://[::1"])
def test_a_wrong_address_is_refused(address):
    with pytest.raises(InputError, match="gpsd://HOST:PORT"):
        Gpsd(address)
