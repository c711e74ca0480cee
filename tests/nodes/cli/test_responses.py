"""Arrays with a response, from the settings to the angles."""

import json

import numpy as np
import pytest
import soundfile

import doastream
from nodes.files.calibration import load_calibration
from nodes.settings.sweep import load_sweep
from pipeline.array.directions import unit_vectors
from pipeline.errors import InputError
from tests.support.sweeps import CABLES, RING, SQUARE, noise, radio, sound, write_sofa

ROUND = range(0, 360, 10)
SWEEP = "calibrate", "--sweep", "walk/sweep.csv", "--circle", 0.35, "--out", "r.json"


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def walk(tmp_path, rng):
    (folder := tmp_path / "walk").mkdir()
    for angle in ROUND:
        np.save(folder / f"{angle}.npy", radio(rng, angle) * rng.uniform(0.1, 10))
    (folder / "sweep.csv").write_text("file,angle_deg\n" + "".join(f"{a}.npy,{a}\n" for a in ROUND))
    return folder


def angles(found):
    assert not found.problems
    return sorted(source.angle_deg for source in found.sources)


def described(command, *words):
    return json.loads(command("info", *words, "--json")[1])


def test_a_walk_round_the_array(command, walk, rng, tmp_path):
    code, out, err = command(*SWEEP, "--centre-frequency", "433M", "--plot", "p.svg")
    assert (code, err) == (0, "") and "all round" in out and "433000000 Hz" in out
    assert "gain in dB" in (tmp_path / "p.svg").read_text()
    np.save("x.npy", radio(rng, -114, 33))
    for more in {}, {"circle": 0.35, "elevation": 0}, {"centre_frequency": 434e6}:
        found = doastream.locate("x.npy", calibration="r.json", **more)
        assert angles(found) == pytest.approx([-114, 33], abs=0.5)
    report = described(command, "x.npy", "--calibration", "r.json", "--centre-frequency", "144M")
    assert [each["problem"] for each in report["problems"]] == ["response-frequency"]
    assert report["array"]["response_hz"] == pytest.approx([433e6] * 2)


def test_the_nodes_and_a_batch_give_what_locate_gives(command, walk, rng, tmp_path):
    command(*SWEEP)
    np.save("x.npy", radio(rng, 157))
    expected = [each["tracks"] for each in doastream.locate("x.npy", calibration="r.json").records]
    assert command("run", "x.npy", "--calibration", "r.json", "--out", "x.jsonl")[0] == 0
    assert command("batch", "x.npy", "--calibration", "r.json", "--out", "all")[0] == 0
    for name in "x.jsonl", "all/x.jsonl":
        lines = (tmp_path / name).read_text().splitlines()
        assert [json.loads(line)["tracks"] for line in lines] == expected
    assert expected[-1][0]["angle_deg"] == pytest.approx(157, abs=0.5)


def test_bad_rows_are_named(command, walk, rng):
    np.save(walk / "50.npy", radio(rng, 230))
    np.save(walk / "300.npy", noise(rng, 2048, 5))
    code, _, err = command(*SWEEP, "--log-format", "text")
    assert code == 0 and len(err.splitlines()) == 2
    assert "line 7 (50.npy at 50°) disagrees" in err and "it fits 230°" in err
    assert "line 32 (300.npy at 300°) holds no single dominant source" in err


@pytest.mark.parametrize(
    ("spoil", "more", "message"),
    [
        (lambda x: x[:, :4], [], "line 3 (10.npy at 10°): it differs from the first"),
        (lambda x: x[:20], [], "longer capture"),
        (None, ["--out", "walk/20.npy"], "overwrite the input"),
        (None, ["--angle", 0], "either --angle"),
        (None, ["--plot", "p.txt"], "no picture format"),
        (None, ["walk/0.npy"], "leave out INPUT"),
    ],
)
def test_a_sweep_that_cannot_be_used(command, walk, tmp_path, spoil, more, message):
    if spoil:
        np.save(walk / "10.npy", spoil(np.load(walk / "10.npy")))
    code, _, err = command(*SWEEP, *more)
    assert code == 2 and message in err and not (tmp_path / "r.json").exists()


def test_a_dead_channel_is_refused(command, walk):
    for path in walk.glob("*.npy"):
        np.save(path, np.load(path) * [1, 1, 0, 1, 1])
    assert "channel 2 (counting from 0) is dead" in command(*SWEEP)[2]


def test_another_array_s_response_is_refused(command, walk):
    command(*SWEEP)
    for more, message in [
        ({"spacing": 0.5}, "other positions"),
        ({"circle": 0.5}, "other positions"),
        ({"select": "0-3"}, "has 5 channels"),
        ({"elevation": 30}, "measured at 0° of elevation"),
    ]:
        with pytest.raises(InputError, match=message):
            doastream.locate("walk/0.npy", calibration="r.json", **more)


def test_a_turntable_in_one_recording_of_sound(command, rng, tmp_path):
    turns = range(0, 360, 15)
    soundfile.write("turn.wav", np.concatenate([sound(rng, angle) for angle in turns]), 16_000)
    rows = "".join(f"{angle},{at / 2},{at / 2 + 0.5}\n" for at, angle in enumerate(turns))
    (tmp_path / "t.csv").write_text("angle_deg,start,stop\n" + rows)
    np.savetxt("g.txt", SQUARE)
    words = "turn.wav", "--sweep", "t.csv", "--geometry", "g.txt", "--out", "r.json"
    assert command("calibrate", *words)[::2] == (0, "")
    heard = sound(rng, -97, length=16_000)
    found = doastream.locate(heard, calibration="r.json", sample_rate=16_000)
    assert angles(found) == pytest.approx([-97], abs=0.5)


def test_sofa_needs_no_geometry_and_may_have_another_rate(command, rng, tmp_path):
    path = write_sofa(tmp_path / "a.sofa", np.array(ROUND))
    soundfile.write("x.wav", sound(rng, 64, length=16_000), 16_000)
    assert angles(doastream.locate("x.wav", calibration=path)) == pytest.approx([64], abs=0.5)
    assert "Response    measured from" in command("info", "x.wav", "--calibration", path)[1]


@pytest.mark.parametrize(
    "text",
    [
        "file,angle_deg,start\na b.npy,-12.5,2\n",
        "Roof, May\n\nFile name;Angle (°);Start [s];Note\na b.npy;−12,5;2;windy\n;;;\n",
        '# start angle file\n2000ms  -12.5°  "a b.npy"\n# the end\n',
        "\ufeffangle\tfile\tstart\r\n-12.5\ta b.npy\t2\r\n",
    ],
)
def test_tables_as_people_type_them(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    (row,), _ = load_sweep(tmp_path / "t.csv")
    assert row[1:] == (tmp_path / "a b.npy", -12.5, None, 2, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a.npy,10\n", "no line names its columns"),
        ("file,angle_rad\na.npy,1\n", "no line names its columns"),
        ("file,angle\n", "0 rows"),
        ("file,angle\na.npy,12,5\n", "line 2 has 3 cells"),
        ("file,angle\na.npy,left\n", "the angle on line 2"),
        ("file,angle,elevation\na.npy,0,5\nb.npy,10\n", "line 3 has no elevation"),
        ("file;angle;stop\na.npy;0;8,000\n", "decimal point"),
    ],
)
def test_mistakes_in_a_table(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        load_sweep(tmp_path / "t.csv")


def cardioids(rng, angle_deg, elevation_deg=0):
    way = unit_vectors(angle_deg, elevation_deg)
    response = (1 + RING @ way / 0.35) / 2 * np.exp(2j * np.pi * RING @ way)
    return 30 * noise(rng, 2048, 1) * response + noise(rng, 2048, 5)


def test_channels_are_calibrated_beneath_their_elements(command, rng):
    flags = "--circle", 0.35, "--elements", "cardioid", "--out", "c.json"
    np.save("x.npy", cardioids(rng, 20, 50) * CABLES)
    assert command("calibrate", "x.npy", *flags, "--angle", 20, "--source-elevation", 50)[0] == 0
    assert load_calibration("c.json").response(np.zeros(1))[0] == pytest.approx(CABLES, abs=0.02)
    settings = {"positions": RING, "elements": "cardioid", "elevation": 0, "calibration": "c.json"}
    found = doastream.locate(cardioids(rng, -140) * CABLES, **settings)
    assert angles(found) == pytest.approx([-140], abs=0.5)
    assert "null of channel 0" in command("calibrate", "x.npy", *flags, "--angle", 180)[2]


def test_a_recording_keeps_its_elements(command, rng):
    np.save("x.npy", cardioids(rng, 20))
    flags = "--circle", 0.35, "--elements", "cardioid", "--sample-rate", 1000
    assert command("record", "x.npy", *flags, "--record", "kept")[0] == 0
    assert described(command, "kept.sigmf-meta")["array"]["elements"] == "cardioid"
    for own in ("--circle", 0.3), ("--elements", "omni"):
        assert "elements" not in described(command, "kept.sigmf-meta", *own)["array"]


def test_b_format_is_located_and_recorded(command, rng):
    right, ahead, up = unit_vectors(-50, 20)
    heard = rng.normal(0, 0.1, (16_000, 1)) * [0.5**0.5, ahead, -right, up]
    soundfile.write("x.wav", heard + rng.normal(0, 0.003, heard.shape), 16_000)
    assert command("record", "x.wav", "--array", "FuMa", "--record", "kept")[0] == 0
    (source,) = doastream.locate("kept.sigmf-meta").sources
    assert (source.angle_deg, source.elevation_deg) == pytest.approx((-50, 20), abs=0.5)
    with pytest.raises(InputError, match="4 channels"):
        doastream.locate("x.wav", array="ambix", select="0-2")
    with pytest.raises(InputError, match="patterns of its own"):
        doastream.locate("x.wav", array="ambix", elements="cardioid")


def test_a_board_s_empty_playback_channel_needs_no_mending(command, rng):
    heard = rng.normal(0, 0.1, (16_000, 6))
    for silent, expected in (5, "respeaker-usb"), (2, "Mend it"):
        soundfile.write("x.wav", heard * (np.arange(6) != silent), 16_000)
        (problem,) = described(command, "x.wav")["problems"]
        assert expected in problem["message"] and ("Mend" in problem["message"]) == (silent == 2)
