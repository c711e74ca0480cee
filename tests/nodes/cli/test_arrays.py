"""Arrays that are not a line, from the settings to each command."""

import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.scenes.noise import noise
from nodes.samples.info import SourceInfo
from nodes.sender import Sender
from nodes.settings.loading import load_settings
from nodes.settings.streams import stream_spec
from nodes.sources.base import InputOptions
from nodes.sources.opening import open_source
from nodes.transport.ports import ANY_PORT
from pipeline import InputError, LinearArray, SpatialArray
from pipeline.array.directions import wrapped_deg
from tests.support.captures import heimdall_frame, info_of
from tests.support.feeds import heimdall_server
from tests.support.nodes import doastream, lines

SOLID = np.array([(0, 0, 0), (0.45, 0, 0), (0, 0.4, 0), (0, 0, 0.45), (0.3, 0.5, 0.4)])
IN_WAVELENGTHS = ("--speed", 1e6, "--frequency", 1e6)


def wave(points, angle_deg, elevation_deg=0.0, samples=512, seed=0):
    angle, rise = np.radians([angle_deg, elevation_deg])
    toward = np.sin(angle) * np.cos(rise), np.cos(angle) * np.cos(rise), np.sin(rise)
    rng = np.random.default_rng(seed)
    signal = noise(rng, samples, 1) * np.exp(2j * np.pi * (points @ toward))
    return signal + 0.05 * noise(rng, samples, len(points))


def array_in(command, points, *flags):
    np.save("x.npy", wave(points, 20, 10))
    np.savetxt("a.csv", points, delimiter=",")
    code, out, error = command("info", "x.npy", "--json", *IN_WAVELENGTHS, *flags)
    assert code == 0, error
    return json.loads(out)


def test_a_circle_begins_ahead_and_runs_clockwise():
    array = stream_spec(load_settings(circle=0.4), SourceInfo(4, False)).array
    assert array.positions == ((0, 0.4, 0), (0.4, 0, 0), (0, -0.4, 0), (-0.4, 0, 0))
    sound = stream_spec(load_settings(circle_m=0.04), SourceInfo(4, True, 16e3)).array
    assert (array.speed_m_s, sound.speed_m_s) == (None, 343)


@pytest.mark.parametrize(
    ("text", "elevation"),
    [("0", (0, 0)), ("-5.5", (-5.5, -5.5)), ('"−10:30"', (-10, 30)), ("[-10, 30]", (-10, 30))],
)
def test_the_elevation_in_a_file(tmp_path, text, elevation):
    (tmp_path / "x.toml").write_text(f"circle = 0.4\nelevation = {text}")
    (settings,) = load_settings(tmp_path / "x.toml").each_stream().values()
    assert stream_spec(settings, SourceInfo(5, False)).array.elevation_deg == elevation


def test_a_geometry_lies_beside_its_settings_and_a_flag_replaces_it(tmp_path):
    (tmp_path / "x.toml").write_text('geometry = "a.csv"')
    assert load_settings(tmp_path / "x.toml").geometry == str(tmp_path / "a.csv")
    assert load_settings(tmp_path / "x.toml", circle="0.3").geometry is None


@pytest.mark.parametrize(
    ("points", "flags", "shape", "sector", "elevation"),
    [
        (SOLID, (), "solid", [-180, 180], [-90, 90]),
        (SOLID, ("--elevation", "-10:30"), "solid", [-180, 180], [-10, 30]),
        (SOLID[[0, 1, 2, 4]] * (1, 1, 0), (), "level plane", [-180, 180], [0, 90]),
        (SOLID[[0, 1, 3, 4]] * (1, 0, 1), (), "upright plane", [-90, 90], [-90, 90]),
        (SOLID[[0, 2, 3, 4]] * (0, 1, 1), ("--elevation", 10), "upright plane", [0, 180], [10, 10]),
    ],
)
def test_info_tells_the_directions_searched(command, points, flags, shape, sector, elevation):
    array = array_in(command, points, "--geometry", "a.csv", *flags)["array"]
    assert (array["shape"], array["elevation_deg"]) == (shape, elevation)
    assert array["sector_deg"] == pytest.approx(sector)
    assert shape in command("info", "x.npy", "--geometry", "a.csv", *IN_WAVELENGTHS, *flags)[1]


def test_leaving_channels_out_of_a_circle_is_doubted(command):
    for select, doubted in ("0,1,2,4", True), ("4-0", False):
        report = array_in(command, SOLID, "--circle", 0.4, "--select", select)
        assert ("part of a circle of 5" in str(report["problems"])) == doubted


def test_points_on_a_line_are_a_line(command):
    array = array_in(command, np.outer([0, 0.5, 1.5], (0, 1, 0)), "--geometry", "a.csv")["array"]
    assert (array["shape"], array["positions"]) == ("line", [0, 0.5, 1.5])
    info = SourceInfo(3, False, positions_wavelengths=((0, 2, 1), (0.5, 2, 1), (1, 2, 1)))
    assert stream_spec(load_settings(), info).array == LinearArray.uniform(3)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("", "--circle 0.4 --array uma-8", "--circle and --array each give the geometry"),
        ("", "--circle 0.4 --sector-centre 20", "--sector-centre"),
        ("", "--spacing 0.5 --elevation 0:30", "cannot tell elevation"),
        ("", "--circle 0.4 --elevation 30:-10", "LO below HI"),
        ("", "--circle 0.4 --elevation 1:2:3", "E or LO:HI"),
        ("", "--circle 0.4 --select 0,1", "3 or more"),
        ("", "--array krakensdr", "--circle-m"),
        ("", "--array board", "respeaker-usb"),
        ("", "--array uma8", "7 microphones but the input has 5 channels"),
        ("", "--geometry b.csv", "cannot read b.csv"),
        ("0,0\n1,0\n0,1", "--geometry a.csv", "3 positions but the input has 5 channels"),
        ("0,0\n1,0\n0,1\n1,1\n1,0", "--geometry a.csv", "elements 1 and 4"),
        ("0,0\n300,0\n0,300\n300,300\n99,0", "--geometry a.csv", "millimetres"),
    ],
)
def test_a_mistake_is_named(command, tmp_path, text, flags, message):
    np.save("x.npy", wave(SOLID, 20))
    (tmp_path / "a.csv").write_text(text)
    words = "x.npy", "--angle", 0, "--out", "c.json", *IN_WAVELENGTHS, *flags.split()
    code, _, error = command("calibrate", *words)
    assert code == 2 and message in error


def test_calibrating_with_a_source_overhead(command):
    phases = [0, 40, -100, 170, 15]
    np.save("x.npy", wave(SOLID, 0, 90) * np.exp(1j * np.radians(phases)))
    np.savetxt("a.csv", SOLID)
    words = "calibrate", "x.npy", "--geometry", "a.csv", *IN_WAVELENGTHS, "--angle", 0
    assert "--source-elevation" in command(*words, "--out", "level.json")[2]
    assert command(*words, "--source-elevation", 90, "--out", "c.json")[::2] == (0, "")
    assert json.loads(Path("c.json").read_text())["phase_deg"] == pytest.approx(phases, abs=1)


def test_a_feed_describes_its_points():
    square = np.array([(0, 0), (0.1, 0), (0.1, 0.1), (0, 0.1)])
    with (
        Sender(ANY_PORT, sample_rate_hz=16e3, positions_m=square, elevation_deg=(0, 40)) as sender,
        open_source([sender.address], InputOptions(select=(3, 0, 1))) as source,
    ):
        while (info := source.describe(0.05)) is None:
            sender.send(np.ones((8, 4)))
    expected = SpatialArray(square[[3, 0, 1]], 343.0, (0, 40))
    assert stream_spec(load_settings(), info).array == expected
    with pytest.raises(InputError, match="neither numbers nor points"):
        Sender(positions_m=np.ones((3, 4)))


def test_a_krakensdr_circle_gives_its_softwares_bearing_live_and_from_the_recording(tmp_path):
    """In that software x is ahead and y left, element m is m·72° clockwise from x, and a source
    θ counter-clockwise from x has phase 2π·(x·cos θ + y·sin θ). Its bearing is 360° − θ.
    """
    turns, radius = 2 * np.pi * np.arange(5) / 5, 0.21 * 433e6 / 299_792_458
    x, y = radius * np.cos(turns), -radius * np.sin(turns)
    thetas = np.linspace(200, 150, 40)  # through the back
    rng, frames = np.random.default_rng(1), []
    for number, theta in enumerate(np.radians(thetas)):
        response = np.exp(2j * np.pi * (x * np.cos(theta) + y * np.sin(theta)))
        frames.append(
            heimdall_frame(noise(rng, 100, 1) * response + noise(rng, 100, 5) / 9, number)
        )
    shared = "--window", 100, "--hop", 100, "--heading", 0
    own = "--circle-m", 0.21, "--elevation", 0, "--no-live", "--stop", 4, "--record", "roof"
    with heimdall_server(frames, waiting=False) as address:
        live = lines(doastream("run", address, *shared, *own, "--out", "-", cwd=tmp_path).stdout)

    assert len(live) > 30
    for record in live[5:]:
        (track,) = record["tracks"]
        assert track["id"] == 1
        assert abs(wrapped_deg(track["bearing_deg"] - (360 - thetas[record["seq"]]))) < 1
    meta = json.loads((tmp_path / "roof.sigmf-meta").read_text())
    stored = [each["point"] for each in meta["captures"][0]["spatial:element_geometry"]]
    np.testing.assert_allclose(stored, np.c_[x, y, 0 * x] * 0.21 / radius, atol=1e-12)  # same axes
    assert info_of(tmp_path / "roof").elevation_deg == (0, 0)

    flags = "--out", "o", "--workers", 1, "--segment", 8
    done = doastream("batch", "roof.sigmf-meta", *shared, *flags, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    replayed = lines((tmp_path / "o/roof.jsonl").read_bytes())
    assert [each["tracks"] for each in replayed] == [each["tracks"] for each in live]
