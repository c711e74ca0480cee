import pytest
from rich.console import Console

from nodes.cli.progress import show_summary
from nodes.output.account import Account
from nodes.runtime.memory import Memory
from nodes.wire.headers import Description
from nodes.wire.items import Item
from pipeline import Result, SpatialArray, StreamSpec
from pipeline.types import Estimate, ExtendedDetection, ExtendedTrack, SolverReport, Span


def account_of(windows, heading_deg=None, **stream):
    """The account of `windows`, each its detections and its tracks, and their records."""
    spec = StreamSpec(SpatialArray.circle(5, 0.4), **stream)
    description = Description("", heading_deg=heading_deg, spec=spec)
    account, records = Account("roof", description, Memory().row(""), whole=True), []
    for seq, (detections, tracks) in enumerate(windows):
        estimate = Estimate(Span(seq, seq, seq + 1, seq), 1, detections, SolverReport("", 0, 0))
        records.append(account.record(Item(Result(estimate, tracks), 0)))
    return account, records


def test_bearings_go_all_round_the_compass():
    tracks = [ExtendedTrack(1, angle, 0, 1, False, 0) for angle in (-170, -90, 60, 180)]
    _, [record] = account_of([((), tracks)], heading_deg=300)
    assert [track["bearing_deg"] for track in record["tracks"]] == [130, 210, 0, 120]


def test_detections_either_side_of_the_back_are_one_direction():
    seen = [ExtendedDetection(angle, 1, 0, 0, 10) for angle in (179, -179, -179, -177)]
    account, _ = account_of([(seen, ())])
    assert account.why_empty({})["directions"] == [{"angle_deg": -179, "detections": 4}]


@pytest.mark.parametrize(
    ("channel", "row"),
    [
        ((), "7 0 1 +170.00° ↑30.00° -170.00° ↓15.00° 0.50° 2"),
        ((433.92e6, 12.5e3), "7 433.9200 12.5 0 1 -170.00° ↓15.00° 0.50° 2"),
    ],
)
def test_the_summary_gives_elevations_and_frequencies(channel, row):
    first = ExtendedTrack(7, 170, 0, 0.5, False, 30, *channel)
    last = first._replace(angle_deg=-170, elevation_deg=-15)
    account, _ = account_of([((), [first]), ((), [last])])
    stream = account.figures() | {"state": "ended", "nodes": {}, "tracks": account.summary()}
    console = Console(width=120, record=True)
    show_summary({"roof": stream}, console)
    assert console.export_text().splitlines()[-1].split() == row.split()


@pytest.mark.parametrize("channel", [(), (433.92e6, 12.5e3)])
def test_the_summary_gives_bearings(channel):
    track = ExtendedTrack(7, -170, 0, 0.5, False, 30, *channel)
    account, _ = account_of([((), [track])], heading_deg=100)
    stream = account.figures() | {"state": "ended", "nodes": {}, "tracks": account.summary()}
    console = Console(width=80, record=True)
    show_summary({"roof": stream}, console)
    assert "290.00°" in console.export_text()


@pytest.mark.parametrize(
    ("stream", "first_hz", "retuned_hz"),
    [
        ({"centre_hz": 1e8}, 1e8, 100.1e6),
        ({"centre_hz": 1e8, "frequency_hz": 100.2e6}, 100.2e6, 100.3e6),
        ({"centre_hz": 1e8, "band_hz": (100.19e6, 100.21e6)}, 100.2e6, 100.2e6),
        ({}, None, 100.1e6),
    ],
)
def test_the_heartbeat_gives_the_frequency_through_a_retune(stream, first_hz, retuned_hz):
    account, _ = account_of([], -10, sample_rate_hz=1e6, **stream)
    assert account.receiver(None) == {
        "heading_deg": 350,
        "frequency_hz": first_hz,
        "shape": "circle",
    }
    assert account.receiver(100.1e6)["frequency_hz"] == retuned_hz
