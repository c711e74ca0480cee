"""Problems and empty results, wherever a user looks for them."""

import json
import os
import pty
import subprocess
from contextlib import suppress
from urllib.request import urlopen

import numpy as np
import pytest
import soundfile

from benchmarks.scenes.noise import noise
from nodes.logs import RateLimit
from nodes.output.empty import Untracked
from nodes.output.problems import StreamProblems
from nodes.runtime.supervisor import Supervisor
from nodes.samples.info import SourceInfo
from nodes.settings.loading import load_settings
from nodes.settings.streams import stream_spec
from nodes.sources.base import InputOptions
from nodes.sources.opening import open_source
from pipeline import EstimatorSettings, InputError, LinearArray, StreamSpec
from pipeline.catalogue import CATALOGUE
from pipeline.settings.estimator import in_sectors
from tests.support.captures import plane_waves
from tests.support.nodes import COMMAND, doastream, lines, until

RNG = np.random.default_rng(0)
STREAMS = """
spacing = 0.5
[streams]
sound = { input = "sound.npy" }
clipped = { input = "clipped.npy" }
offset = { input = "offset.npy" }
mended = { input = "offset.npy", remove_dc = true }
units = { input = "sound.npy", spacing_m = 0.345, frequency = 433.92 }
covariance = { input = "covariance.csv", window = 4 }
files = { input = [FILES] }
deaf = { input = "hum.wav", spacing_m = 0.04, band = "2000:3000", false_alarm = 1e-6 }
"""
EXPECTED = {
    "clipped": "clipping",
    "offset": "dc-offset",
    "units": "small-aperture",
    "covariance": "covariance-input",
    "files": "file-order",
}


@pytest.fixture
def faults(tmp_path):
    """A stream for each fault, in faults.toml."""
    x = plane_waves(640, 4, noise=0.05)
    np.save(tmp_path / "sound.npy", x)
    clipped = x.copy()
    clipped[:, 2] = x[:, 2].real.clip(-0.5, 0.5) + 1j * x[:, 2].imag.clip(-0.5, 0.5)
    np.save(tmp_path / "clipped.npy", clipped)
    np.save(tmp_path / "offset.npy", x + 0.5)
    np.savetxt(tmp_path / "covariance.csv", x.T @ x.conj(), "%.4g", ",")
    for number, channel in enumerate(plane_waves(640, 11, angles=(0,)).T, 1):
        np.save(tmp_path / f"rx{number}.npy", channel)
    hum = 0.5 * np.sin(0.1 * np.arange(8000))[:, None] + 0.001 * RNG.standard_normal((8000, 4))
    soundfile.write(tmp_path / "hum.wav", hum, 8000)
    files = ", ".join(sorted(f'"rx{number}.npy"' for number in range(1, 12)))
    (tmp_path / "faults.toml").write_text(STREAMS.replace("FILES", files))
    return tmp_path / "faults.toml"


def check_log(log, key):
    told = [entry for entry in log if "problem" in entry]
    finished = {entry[key]: entry for entry in log if entry["event"] == "finished"}
    for name, code in EXPECTED.items():
        (entry,) = [each for each in told if (each[key], each["problem"]) == (name, code)]
        assert entry["level"] == "warning" and CATALOGUE[code].remedy in entry["event"]
        assert entry.get("channels") == ([2] if name == "clipped" else None)
        assert finished[name]["problems"][code] == finished[name]["windows"]
    assert {entry[key] for entry in told} == EXPECTED.keys()
    (empty,) = [entry for entry in log if entry.get(key) == "deaf" and "band_hz" in entry]
    assert (empty["level"], empty["band_hz"], empty["detections"]) == ("info", [2000, 3000], 0)
    # A sine of amplitude 0.5, and a quarter of the spectrum of noise at −60 dB.
    assert (empty["input_level_db"], empty["band_level_db"]) == pytest.approx((-9, -66), abs=0.5)
    assert "2000 to 3000 Hz" in empty["event"] and "--band" in empty["event"]


def check_records(records):
    for record in records:
        code = EXPECTED.get(record["stream"])
        assert code in record["flags"] if code else "flags" not in record
        assert ":" not in "".join(record.get("flags", ()))
        if code == "clipping":
            assert record["problem_channels"] == {"clipping": [2]}


def test_a_run_tells_each_problem_once_and_explains_an_empty_result(faults):
    done = doastream("run", "--config", faults, "--estimators", 1)
    assert done.returncode == 0
    check_log(lines(done.stderr), "stream")
    check_records(lines(done.stdout))


def test_so_does_a_batch(faults, command):
    code, _, log = command(
        "batch", "--config", faults, "--out", "out", "--workers", 1, "--segment", 7
    )
    assert code == 0
    check_log(lines(log), "capture")
    check_records(r for path in faults.parent.glob("out/*.jsonl") for r in lines(path.read_text()))


@pytest.mark.parametrize("name", ["sound", "mended", "deaf", *EXPECTED])
def test_so_does_info(faults, command, name):
    report = json.loads(command("info", "--config", faults, "--stream", name, "--json")[1])
    codes = [each["problem"] for each in report["problems"]]
    assert EXPECTED[name] in codes if name in EXPECTED else not codes
    text = command("info", "--config", faults, "--stream", name)[1]
    assert all(text.count(f"- {code}: ") == 1 for code in codes)
    assert ("2000 to 3000 Hz" if name == "deaf" else "all that the samples hold") in text


def test_info_finds_an_offset_without_a_geometry(faults, command):
    assert "- dc-offset: " in command("info", "offset.npy")[1]


def test_calibrate_tells_of_a_clipped_reference(faults, command):
    log = command("calibrate", "clipped.npy", "--spacing", 0.5, "--angle", 20, "--out", "c.json")[2]
    assert [(each["problem"], each["channels"]) for each in lines(log)] == [("clipping", [2])]


def test_a_terminal_gets_them_in_its_summary(faults):
    words = ["run", "--config", faults, "--estimators", "1", "--out", faults.with_name("out.csv")]
    ours, theirs = pty.openpty()
    environment = os.environ | {"COLUMNS": "400", "TERM": "dumb"}
    with subprocess.Popen([*COMMAND, *words], stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        screen = b""
        with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):  # at its end
            while piece := terminal.read(1 << 16):
                screen += piece
    rows = [row.split()[:2] for row in screen.decode().splitlines()]
    assert ["clipping", "19"] in rows and ["small-aperture", "19"] in rows
    assert "No track was confirmed. The band used was 2000 to 3000 Hz." in screen.decode()


def test_metrics_and_listeners_hear_of_a_live_problem(faults):
    np.save(
        path := faults.with_name("long.npy"),
        np.tile(np.load(faults.with_name("clipped.npy")), (300, 1)),
    )
    address = "127.0.0.1:0"
    settings = load_settings(
        input=str(path),
        spacing=0.5,
        sample_rate=640,
        pace=1,
        metrics=address,
        publish=f"tcp://{address}",
    )
    with Supervisor(settings) as run:
        heard = doastream("listen", run.address, "--max-windows", 5)

        def scraped():
            with urlopen(f"http://{run.metrics_address}/metrics") as response:
                return response.read().decode()

        until(lambda: 'doastream_problem{problem="clipping",stream="default"} 1' in scraped())
        assert (
            'doastream_problem_windows_total{problem="dc-offset",stream="default"} 0' in scraped()
        )
    told = [
        (each["problem"], each["channels"]) for each in lines(heard.stderr) if "problem" in each
    ]
    assert told == [("clipping", [2])]


def test_a_slip_that_leaves_no_whole_window_is_named_beside_the_error(faults):
    done = doastream("run", faults.with_name("hum.wav"), "--spacing-m", 0.04, "--band", "2:3")
    assert done.returncode == 2 and b'"problem": "low-band"' in done.stderr


def test_the_rate_limit_holds_no_problem_back():
    limit = RateLimit(lambda: 0.0)
    entry = {"level": "warning", "event": "clipped", "problem": "clipping"}
    assert all(limit.admits(entry | {"capture": name}) for name in "ab")


def test_a_problem_is_current_until_it_has_been_gone_a_while():
    problems = StreamProblems()
    assert len(problems.read({"seq": 0, "time": 0.0, "flags": ["overdrive", "mine"]})) == 1
    for seq, time_s, current in [(1, 60.0, True), (99, 1.0, True), (99, 60.0, False)]:
        assert problems.read({"seq": seq, "time": time_s}) == []
        assert [(each["windows"], each["current"]) for each in problems.figures()] == [(1, current)]


def test_an_empty_result_says_where_its_detections_were():
    untracked = Untracked()
    for angle_deg in (34.8, 35.4, 36.0, 33.9, -60.2, -59.9, 0.0, 80.0):
        untracked.read({"detections": [{"angle_deg": angle_deg}]})
    spec = StreamSpec(LinearArray.uniform(4), estimator=EstimatorSettings(ignore_deg=[(50, 70)]))
    words = untracked.explain(spec, {"band_level_db": -3.0})["event"]
    assert "8 detections made no track: 4 near +35°, 2 near -60°, 1 near +0°, 1 elsewhere" in words
    assert "-3.0 dB" in words and "--ignore left out 50° to 70°" in words
    assert "silent" in Untracked().explain(spec, {})["event"]


@pytest.mark.parametrize(
    ("pattern", "numbers", "select", "doubted"),
    [
        ("mic{}.npy", [1, 10, 11, 2, 3], None, True),
        ("mic{}.npy", [10, 11, 1, 2, 3], None, True),  # as most locales sort them
        ("day2_ch{}_raw.npy", [0, 10, 1, 2, 9], None, True),
        ("mic{}.npy", [1, 10, 11, 2, 3], (0, 3, 4, 1, 2), False),
        ("mic{}.npy", [1, 2, 3, 10, 11], None, False),
        ("mic{}.npy", [11, 10, 3, 2, 1], None, False),
        ("mic{:02}.npy", [1, 2, 3, 10, 11], None, False),
        ("mic{}.npy", [1, 3, 2, 4], None, False),
    ],
)
def test_files_in_text_order(tmp_path, pattern, numbers, select, doubted):
    names = [str(tmp_path / pattern.format(number)) for number in numbers]
    for name in names:
        np.save(name, noise(RNG, 20))
    with open_source(names, InputOptions(select=select)) as source:
        assert [notice.code for notice in source.notices] == ["file-order"] * doubted


@pytest.mark.parametrize(
    "text", ['"-50:-30"', '["-50:-30"]', "[-50, -30]", "[[-50, -30]]", '"−50:−30"']
)
def test_a_sector_to_ignore_reaches_the_estimator(tmp_path, text):
    (tmp_path / "x.toml").write_text(f"spacing = 0.5\nignore = {text}")
    (settings,) = load_settings(tmp_path / "x.toml").each_stream().values()
    assert stream_spec(settings, SourceInfo(4, False)).estimator.ignore_deg == ((-50, -30),)


@pytest.mark.parametrize(
    ("sectors", "message"),
    [
        (["30:30"], "two different angles"),
        (["10:20", "80:400"], "80:400"),
        (["-40"], "such as -50:-30"),
        (["a:b"], "LO:HI in degrees"),
        (["-90:100", "90:-80"], "every direction"),
    ],
)
def test_bad_sectors(command, sectors, message):
    code, _, error = command("run", "x.npy", *(w for each in sectors for w in ("--ignore", each)))
    assert code == 2 and "--ignore: " in error and message in error


@pytest.mark.parametrize(
    ("sectors", "message"),
    [([(-30, -50)], "LO below HI"), ([(80, 100)], "80:100"), ([(-90, 0), (-10, 90)], "every")],
)
def test_a_line_ignores_only_sectors_in_front_of_it(sectors, message):
    with pytest.raises(InputError, match=message):
        StreamSpec(LinearArray.uniform(4), estimator=EstimatorSettings(ignore_deg=sectors))


@pytest.mark.parametrize("sector", [(170, -160), (170, 200)])
def test_a_sector_may_pass_behind_the_array(sector):
    inside = [angle for angle in range(-175, 181, 5) if in_sectors(angle, (sector,))]
    assert inside == [-175, -170, -165, -160, 170, 175, 180]


def test_bad_sectors_in_python():
    for sectors in ((-50, -30), ((0, float("nan")),)):
        with pytest.raises(InputError, match="to ignore"):
            EstimatorSettings(ignore_deg=sectors)
