"""A station's place and heading, through every command that gives records."""

import json
import warnings

import numpy as np
import pytest
from sigmf import sigmffile

from doastream import InputError, load_results, locate
from nodes.recording.writer import SigmfWriter
from nodes.samples.info import SourceInfo
from nodes.wire.codec import MalformedError, decode
from nodes.wire.headers import Description
from nodes.wire.items import Item, pack, unpack
from pipeline.station.route import Pose
from pipeline.types import Block
from tests.support import drives
from tests.support.drives import BEARING_DEG, RADIO
from tests.support.nodes import doastream, lines, started

FLAGS = [f"--{key.replace('_', '-')}={value}" for key, value in RADIO.items()]
pytestmark = pytest.mark.filterwarnings("ignore::pipeline.problems.ProblemWarning")


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    """A capture with a clock."""
    base = tmp_path_factory.mktemp("drive") / "drive"
    with SigmfWriter(base, SourceInfo(5, False, drives.RATE_HZ)) as writer:
        writer.write(Block(0, drives.samples(), utc_ns=int(drives.START.timestamp()) * 10**9))
    return f"{base}.sigmf-meta"


def navigated(samples, folder, text, **settings):
    (folder / "route.txt").write_text(text, encoding="utf-8")
    return locate(samples, navigation=folder / "route.txt", **RADIO | settings)


def flagged(found, code):
    return [record["time"] for record in found.records if code in record.get("flags", ())]


@pytest.mark.parametrize(
    ("text", "within_deg"),
    [
        (drives.table(), 0.01),
        (drives.table(iso=True), 0.01),
        (drives.table(compass=False), 6),
        (drives.gpx(), 6),
        (drives.nmea(), 0.01),
        (drives.nmea(kinds=["RMC"]), 0.01),
        (drives.nmea(kinds=["GGA", "VTG"]), 0.01),
        (drives.nmea(kinds=["GGA", "HDG"]), 0.01),
        (drives.nmea(kinds=["GGA"]), 6),
    ],
    ids=range(9),
)
def test_each_format_gives_the_drive_and_one_track(drive, tmp_path, text, within_deg):
    found = navigated(drive, tmp_path, text)
    assert not found.problems
    for record in found.records:
        latitude, longitude, heading_deg = record["station"].values()
        off = np.subtract((latitude, longitude), drives.location(record["time"]))
        assert np.hypot(*off * drives.METRES_A_DEGREE) < 0.7  # a chord cuts the corner
        assert (
            abs((heading_deg - drives.heading_deg(record["time"]) + 180) % 360 - 180) < within_deg
        )
    (source,) = found.sources
    assert source.track_ids == (1,) and source.std_deg < max(within_deg / 2, 0.3)
    assert source.bearing_deg == pytest.approx(BEARING_DEG, abs=0.2)
    assert (source.first_angle_deg, source.last_angle_deg) == pytest.approx((60, -30), abs=1)


@pytest.mark.parametrize(
    ("settings", "station"),
    [
        ({"location": "47,-8"}, {"latitude_deg": 47, "longitude_deg": -8, "heading_deg": 0}),
        ({"place": (1, 2, 3), "heading": -10}, {"x_m": 1, "y_m": 2, "z_m": 3, "heading_deg": 350}),
        ({"heading": 10}, None),
    ],
)
def test_a_still_station_is_in_every_record_and_in_its_recording(tmp_path, settings, station):
    np.save(tmp_path / "still.npy", drives.samples(2))
    found = locate(tmp_path / "still.npy", **RADIO, **settings)
    assert all(record.get("station") == station for record in found.records)
    assert found.sources[0].bearing_deg == pytest.approx(60 + settings.get("heading", 0), abs=0.3)
    words = [f"--{key}={str(x).strip('()').replace(' ', '')}" for key, x in settings.items()]
    made = doastream(
        "record", tmp_path / "still.npy", "--out", tmp_path / "kept", *FLAGS[:3], *words
    )
    assert made.returncode == 0, made.stderr
    assert locate(tmp_path / "kept.sigmf-meta", window=200).records == found.records


def test_a_place_that_is_missing_or_stale_is_flagged_and_not_given(drive, tmp_path):
    found = navigated(drive, tmp_path, drives.table([0, 1, 2, 3, 4, 13, 14, 15]))
    unplaced = [record for record in found.records if not record["station"]]
    assert (
        [x["time"] for x in unplaced] == flagged(found, "no-place") == flagged(found, "no-heading")
    )
    times_s = np.array([record["time"] for record in found.records])
    stale = ((times_s > 6.01) & (times_s < 10.99)) | (times_s > 17.01)
    assert flagged(found, "no-place") == times_s[stale].tolist()
    assert not any("bearing_deg" in x for r in unplaced for x in r["tracks"] + r["detections"])
    assert {track["id"] for record in found.records for track in record["tracks"]} == {1}
    assert {problem.code for problem in found.problems} == {"no-place", "no-heading"}


def test_clocks_that_are_missing_or_do_not_meet_are_told(drive, tmp_path):
    found = navigated(drives.samples(), tmp_path, drives.gpx())
    assert "taken to start with" in found.problems[0].message and len(found.problems) == 1
    assert found.sources[0].bearing_deg == pytest.approx(BEARING_DEG, abs=0.2)
    found = navigated(drive, tmp_path, drives.gpx(range(7200, 7210)))
    assert "from 2026-05-04T01:59:50Z" in found.problems[0].message
    assert len(flagged(found, "no-place")) == len(found.records)


def test_a_heading_that_is_given_holds_and_says_so(drive, tmp_path):
    found = navigated(drive, tmp_path, drives.table(), heading=5, stop=3)
    assert {record["station"]["heading_deg"] for record in found.records} == {5}
    assert "gives only the place" in found.problems[0].message


def test_nodes_batch_and_a_rotated_recording_give_the_records_of_locate(drive, tmp_path):
    found = navigated(drive, tmp_path, drives.table([*range(13), 19, 20], iso=True))
    words = drive, *FLAGS, "--navigation", tmp_path / "route.txt"
    run = doastream("run", *words, "--record", tmp_path / "kept", "--rotate=700kB")
    assert lines(run.stdout) == found.records and flagged(found, "no-place")
    assert b'"problem": "no-place"' in run.stderr or b'"problem":"no-place"' in run.stderr
    assert len(list(tmp_path.glob("kept*-meta"))) == 3
    assert locate(tmp_path / "kept", window=200).records == found.records
    sigmffile.fromfile(tmp_path / "kept.sigmf-meta").validate()
    captures = json.loads((tmp_path / "kept.sigmf-meta").read_text())["captures"]
    assert captures[0]["core:geolocation"] == {"type": "Point", "coordinates": [-8, 47]}
    batch = doastream("batch", *words, "--out", tmp_path / "all", "--workers=1")
    assert batch.returncode == 0, batch.stderr
    assert lines((tmp_path / "all/drive.jsonl").read_bytes()) == found.records


def test_csv_has_the_station_in_its_last_columns(drive, tmp_path):
    found = navigated(drive, tmp_path, drives.table(), stop=10)
    found.save(tmp_path / "out.csv")
    titles = (tmp_path / "out.csv").read_text().partition("\n")[0]
    assert titles.endswith(",echo_of,latitude_deg,longitude_deg,x_m,y_m,z_m,heading_deg")
    last = load_results(tmp_path / "out.csv").records[-1]
    assert last["station"] == found.records[-1]["station"]


def test_a_scenario_and_its_export_navigate_by_themselves(tmp_path):
    assert doastream("simulate", "hunt", "--out", tmp_path / "hunt", "--duration=4").returncode == 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        played, kept = locate("sim:hunt", stop=4), locate(tmp_path / "hunt.sigmf-meta")
    assert [x["station"] for x in played.records] == [x["station"] for x in kept.records]
    last = played.records[-1]
    north_m = (last["station"]["latitude_deg"] - 52.1) * 111_269
    assert north_m == pytest.approx(300 * last["time"] / 18, abs=0.01)


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"navigation": "gpsd://127.0.0.1:1"}, "not live"),
        ({"navigation": "absent.csv"}, "check the name"),
        ({"navigation": "route.txt", "sample_rate": None}, "sample_rate"),
        ({"navigation": "route.txt", "location": "1,2"}, "keep one"),
    ],
)
def test_what_cannot_navigate_is_refused(tmp_path, monkeypatch, settings, remedy):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "route.txt").write_text(drives.table())
    with pytest.raises(InputError, match=remedy):
        locate(drives.samples(1), **RADIO | settings)


def test_a_simulated_feed_navigates_the_run_that_reads_it(tmp_path):
    address = f"ipc://{tmp_path}/feed"
    with started("simulate", "hunt", "--serve", address):
        run = doastream("run", address, "--max-windows=20", "--window=600", "--out=-")
    for record in lines(run.stdout)[-5:]:
        north_m = (record["station"]["latitude_deg"] - 52.1) * 111_269
        assert north_m == pytest.approx(300 * record["time"] / 18, abs=0.01)
    assert len(lines(run.stdout)) == 20


@pytest.mark.parametrize(
    "route", [[(9, Pose()), (0, Pose())], [(0, Pose((1.0,)))], [(0, Pose(None, np.nan))]]
)
def test_an_impossible_route_is_dropped_from_the_wire(route):
    frames = pack("a", 1, [Item(Block(0, drives.samples(1)), 0, route=route)])
    with pytest.raises(MalformedError):
        unpack(decode(frames), frames[1:], "samples", Description("", info=SourceInfo(5, False)))
