import itertools
import json
import math
import select
import socket
from contextlib import closing

import msgspec
import numpy as np
import pytest
from structlog.testing import capture_logs

from nodes.bridges.messages import Record
from nodes.bridges.odas import OdasClient
from nodes.subscriber import Subscriber
from tests.support.captures import plane_waves
from tests.support.consumers import odas_ros, odas_web, off_deg
from tests.support.dashboard import FakePublisher, record, url_of
from tests.support.nodes import PATIENCE_S, started, until

LAYOUT = """{
    "timeStamp": 41,
    "src": [
        { "id": 7, "tag": "dynamic", "x": 0.600, "y": -0.800, "z": 0.000, "activity": 1.000 },
        { "id": 9, "tag": "dynamic", "x": 0.000, "y": -0.866, "z": 0.500, "activity": 0.000 },
        { "id": 0, "tag": "", "x": 0.000, "y": 0.000, "z": 0.000, "activity": 0.000 },
        { "id": 0, "tag": "", "x": 0.000, "y": 0.000, "z": 0.000, "activity": 0.000 }
    ]
}
"""


@pytest.fixture
def port():
    """It is ours, but refuses connections until it is told to listen."""
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        port.settimeout(PATIENCE_S)
        yield port


def address_of(port):
    return "{}:{}".format(*port.getsockname())


def window(seq, *tracks, stream="roof"):
    return msgspec.convert({"stream": stream} | record(seq, *tracks), Record)


def all_of(connection):
    with connection, connection.makefile() as file:
        return file.read()


def sent(port, *windows):
    port.listen()
    with closing(OdasClient(address_of(port), None, "")) as client:
        connection = port.accept()[0]
        for each in windows:
            client.take(each)
    return all_of(connection)


def test_the_layout_is_that_of_odas_to_the_byte_and_of_one_stream(port):
    coasting = {"id": 9, "angle_deg": -180, "elevation_deg": 30, "coasting": True}
    ours = window(40, {"id": 7, "angle_deg": 143.13}, coasting, stream='}\\n{"')
    assert sent(port, ours, window(41, {"angle_deg": 0})) == LAYOUT


def test_both_readers_get_the_direction_all_round(port):
    angles = range(-165, 181, 15)
    tracks = [{"angle_deg": angle, "elevation_deg": angle / 3} for angle in angles]
    text = sent(port, *itertools.starmap(window, enumerate(tracks)), window(len(tracks)))
    for messages in odas_web(text), odas_ros(text)[:-1]:
        for seq, (message, angle) in enumerate(zip(messages, angles, strict=True)):
            x, y, z = (message["src"][0][axis] for axis in "xyz")
            assert message["timeStamp"] == seq + 1
            assert off_deg(math.degrees(math.atan2(x, y)), angle) < 0.1
            assert math.degrees(math.asin(z)) == pytest.approx(angle / 3, abs=0.1)


@pytest.mark.parametrize(
    ("axis", "toward"),
    [
        ((0, 1, 0), (0.866, 0.5, 0)),
        ((0, 0, 1), (0, 0.866, 0.5)),
        ((0.8, -0.6, 0), (0.92, 0.393, 0)),
    ],
)
def test_a_line_keeps_its_axis(port, axis, toward):
    body = {"stream": "roof", "line_axis": axis} | record(0, {"angle_deg": 30})
    [message] = odas_ros(sent(port, msgspec.convert(body, Record)))
    assert [message["src"][0][name] for name in "xyz"] == pytest.approx(toward, abs=1e-3)


def test_a_line_along_y_keeps_it_through_a_recording(port, command, tmp_path):
    np.save("x.npy", plane_waves(angles=[30]))  # toward its last element
    (tmp_path / "a.csv").write_text("x,y\n0,0\n0,-0.5\n0,-1\n0,-1.5\n")
    words = ["--geometry=a.csv", "--centre-frequency=299792458", "--out=line"]
    assert command("record", "x.npy", *words)[0] == 0
    port.listen()
    with started("run", tmp_path / "line", "--odas", address_of(port)):
        source = odas_ros(all_of(port.accept()[0]))[-1]["src"][0]
    assert [source[name] for name in "xyz"] == pytest.approx([0.866, -0.5, 0], abs=0.01)


def test_a_track_keeps_its_slot_until_it_ends_or_coasts_while_another_waits(port):
    def tracks(seq, *ids):
        return window(seq, *({"id": abs(n), "angle_deg": 0, "coasting": n < 0} for n in ids))

    lives = [(1, 2, 3), (2, 3), (2, 3, 4, 5, 6), (2, -3, 4, 5, 6), (-2, 3, 4, 5, 6, -7), ()]
    with capture_logs() as logs:
        text = sent(port, *(tracks(seq, *ids) for seq, ids in enumerate(lives)))
    slots = [[each["id"] for each in message["src"]] for message in odas_web(text)]
    assert slots == [[1, 2, 3, 0], [0, 2, 3, 0], [4, 2, 3, 5], [4, 2, 6, 5], [4, 3, 6, 5]]
    assert sum("4 slots" in entry["event"] for entry in logs) == 1


def test_a_reader_that_takes_nothing_holds_nothing_up_and_its_loss_is_counted(port, monkeypatch):
    monkeypatch.setattr("nodes.bridges.odas._LINGER_S", 0)
    port.listen()
    with capture_logs() as logs:
        client, each = OdasClient(address_of(port), None, ""), window(0)
        with port.accept()[0], closing(client):
            for _ in range(50_000):  # 18 MB, which no socket holds
                client.take(each)
        client._thread.join()
    assert max(entry.get("windows", 0) for entry in logs) > 10_000


def test_alone_it_waits_for_its_reader_and_comes_back_after_each_loss(port):
    numbers = itertools.count()

    def comes(readable):
        publisher.report("mast", next(numbers), {"angle_deg": 90})
        return select.select([readable], [], [], 0)[0]

    with (
        closing(FakePublisher()) as publisher,
        started("node", "odas", "--from", publisher.address, "--odas", address_of(port)) as node,
    ):
        url_of(node, "--odas has no reader, and keeps trying")
        port.listen()
        for _ in range(3):
            until(lambda: comes(port))
            with port.accept()[0] as connection, connection.makefile() as file:
                until(lambda: comes(connection))
                assert json.loads("".join(itertools.islice(file, 9)))["src"][0]["x"] == 1


def test_a_replay_sends_every_window_and_still_waits_for_its_other_subscribers(port):
    port.listen()
    words = ["--odas", address_of(port), "--publish=tcp://127.0.0.1:0", "--subscribers=1"]
    with started("run", "sim:static", *words) as run:
        connection = port.accept()[0]
        with Subscriber(url_of(run, "publishing")) as subscriber:
            records = list(subscriber.results(PATIENCE_S))
        messages = odas_ros(all_of(connection))
        assert run.wait(PATIENCE_S) == 0
    assert [each["timeStamp"] - 1 for each in messages] == [each["seq"] for each in records]
    found = sorted(math.degrees(math.atan2(each["x"], each["y"])) for each in messages[-1]["src"])
    assert len(messages) == 249 and found == pytest.approx([-20, 15], abs=0.5)
