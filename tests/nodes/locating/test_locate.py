"""`locate` on scenes in closed form, and against the nodes."""

import json
import subprocess

import numba
import numpy as np
import pytest
import soundfile
import structlog

from doastream import (
    Calibration,
    InputError,
    LinearArray,
    ProblemWarning,
    SpatialArray,
    load_results,
    locate,
)
from nodes.locating.sources import sources_of
from pipeline.estimation import scanning
from tests.support.nodes import COMMAND, PATIENCE_S

pytestmark = pytest.mark.filterwarnings("error::pipeline.problems.ProblemWarning")

LINE = 0.5 * np.arange(6)
TURNS = 2 * np.pi * np.arange(7) / 7
RING = 0.5 * np.c_[np.sin(TURNS), np.cos(TURNS)]


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j]


def received(paths, count=640):
    """`paths` (K, M) are in wavelengths."""
    signals = gaussian(count, len(paths)) @ np.exp(2j * np.pi * np.array(paths))
    return signals + 0.1 * gaussian(*signals.shape, seed=1)


def on_line(*angles_deg, count=640):
    return received(np.outer(np.sin(np.radians(angles_deg)), LINE), count)


def on_ring(angle_deg, elevation_deg):
    angle, elevation = np.radians([angle_deg, elevation_deg])
    return received([RING @ [np.sin(angle), np.cos(angle)] * np.cos(elevation)])


def angles(found):
    return pytest.approx([source.angle_deg for source in found.sources], abs=0.7)


@pytest.mark.parametrize(
    "form",
    [
        lambda x: x,
        np.transpose,
        np.ndarray.tolist,
        lambda x: np.stack([x.real, x.imag], axis=-1),
    ],
)
def test_an_array_in_any_layout(form, capsys):
    structlog.reset_defaults()  # as in a notebook; an earlier test may have set up a log
    assert angles(locate(form(on_line(-20, 35)), spacing=0.5)) == [-20, 35]
    assert not capsys.readouterr().out


@pytest.mark.parametrize(
    "geometry",
    [
        {"circle": 0.5},
        {"positions": RING},
        {"array": SpatialArray.circle(7, 0.5)},
        {"geometry": 2 * RING, "centre_frequency": 299_792_458 / 2},
        {"circle_m": "50cm", "frequency": "299.792458MHz"},
    ],
)
def test_a_circle_however_it_is_given(geometry):
    (source,) = locate(on_ring(-130, 40), heading=100, **geometry).sources
    found = source.angle_deg, source.elevation_deg, source.bearing_deg
    assert found == pytest.approx((-130, 40, 330), abs=0.5)
    assert source.snr_db == pytest.approx(20, abs=1.5)


@pytest.mark.parametrize(
    ("count", "more"), [(12, {}), (80, {}), (640, {"start": 101, "stop": 130})]
)
def test_an_input_too_short_for_two_windows_is_one(count, more):
    found = locate(on_line(-20, 35, count=count), positions=LINE, **more)
    (record,) = found.records
    assert (record["start"], record["end"]) == (more.get("start", 0), more.get("stop", count))
    assert angles(found) == [-20, 35]


def test_one_covariance_or_a_stack():
    parts = on_line(10).reshape(5, -1, 6)
    means = parts.transpose(0, 2, 1) @ parts.conj() / 128
    for matrices, windows in (means[0], 1), (means, 5), (means.transpose(1, 2, 0), 5):
        found = locate(matrices, covariance=128, spacing=0.5)
        assert angles(found) == [10] and len(found.records) == windows


def test_a_scan():
    spectrum = np.fft.fft(gaussian(2**16, 2), axis=0)
    spectrum *= abs(np.fft.fftfreq(2**16, 1e-6)[:, None] - [-2e5, 1e5]) < 1e4
    steering = np.exp(2j * np.pi * np.outer(np.sin(np.radians([40, -10])), LINE))
    samples = 3 * np.fft.ifft(spectrum, axis=0) @ steering + 0.1 * gaussian(2**16, 6, seed=1)
    with pytest.warns(ProblemWarning, match="above half a wavelength"):  # at the band's top
        found = locate(samples, spacing=0.5, scan=True, sample_rate="1M", centre_frequency="434M")
    assert angles(found) == [40, -10]
    assert [s.frequency_hz for s in found.sources] == pytest.approx([433.8e6, 434.1e6], abs=3e3)
    assert "MHz" in str(found) and "bandwidth_hz" in found.to_pandas()


def test_real_samples_are_sound_in_an_array_or_in_files(tmp_path):
    rng = np.random.default_rng(0)
    delays_s = -0.04 * np.arange(4) * np.sin(np.radians(25)) / 343
    shifts = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(16_000, 1 / 16_000), delays_s))
    sound = np.fft.irfft(np.fft.rfft(rng.standard_normal((16_000, 1)), axis=0) * shifts, axis=0)
    sound = 0.1 * sound + 0.01 * rng.standard_normal(sound.shape)
    paths = [tmp_path / f"mic{channel}.wav" for channel in range(4)]
    for path, channel in zip(paths, sound.T, strict=True):
        soundfile.write(path, channel, 16_000)
    assert angles(locate(paths, spacing_m="4cm")) == [25]
    array = LinearArray.uniform(4, 0.04, speed_m_s=343)
    for samples in sound + 0j, sound[:1500]:
        assert angles(locate(samples, array, sample_rate=16_000)) == [25]


def test_a_first_run_says_once_that_it_compiles(monkeypatch, capsys):
    def estimator_for(spec):
        assert numba.njit(lambda: 1)() + numba.njit(lambda: 2)() == 3
        return scanning.estimator_for(spec)

    monkeypatch.setattr("nodes.locating.running.estimator_for", estimator_for)
    locate(on_line(0), spacing=0.5)
    out, err = capsys.readouterr()
    assert not out and err.count("on a first run only") == 1


def test_a_calibration_object():
    phases_deg = 180 * np.arange(6) * np.sin(np.radians(15))
    calibration = Calibration((0,) * 6, tuple(phases_deg), (0,) * 6)
    assert angles(locate(on_line(15), spacing=0.5, calibration=calibration)) == [0]


def test_noise_gives_no_source_and_says_why():
    found = locate(gaussian(640, 6), spacing=0.5)
    assert not found.sources and "a longer `window`" in str(found)


def test_it_agrees_with_the_nodes_and_their_files_load_alike(tmp_path):
    samples = on_line(-20, 35)
    samples[:, 2] = 0
    np.save(capture := tmp_path / "a.npy", samples)
    out = tmp_path / "a.jsonl"
    flags = ["--spacing=0.5", "--heading=10", "--sample-rate=1k", f"--out={out}"]
    subprocess.run([*COMMAND, "run", capture, *flags], check=True, timeout=PATIENCE_S)
    with pytest.warns(ProblemWarning, match="`select`"):
        found = locate(capture, spacing=0.5, heading=10, sample_rate=1000, out=tmp_path / "a.csv")
    assert found.records == list(map(json.loads, out.read_text().splitlines()))
    assert [problem[:2] for problem in found.problems] == [("dead-channel", (2,))]

    from_json, from_csv = load_results(out), load_results(tmp_path / "a.csv")
    assert (from_json.records, from_json.problems) == (found.records, found.problems)
    assert from_json.sources == from_csv.sources == found.sources
    table = found.to_pandas()
    assert table.equals(from_csv.to_pandas())
    assert ",".join(table) == (tmp_path / "a.csv").read_text().splitlines()[0]
    assert table.angle_deg[0] == pytest.approx(found.records[0]["detections"][0]["angle_deg"])
    assert found.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_files_name_stays_text(tmp_path):
    np.save(path := tmp_path / "<img src=x>\x1b.npy", on_line(5))
    found = locate(path, spacing=0.5)
    assert "&lt;img" in found._repr_html_() and "<img" not in found._repr_html_()
    assert "\x1b" not in str(found) and "+5.0°" in str(found)
    with pytest.raises(InputError, match="overwrite"):
        found.save(path)


@pytest.mark.parametrize(
    ("samples", "settings", "cause"),
    [
        (on_line(0), {}, "give `spacing`"),
        (on_line(0), {"spaceing": 0.5}, "did you mean spacing"),
        (on_line(0), {"spacing": 0.5, "dashboard": True}, "no `dashboard`"),
        (on_line(0), {"spacing": 0.5, "positions": RING}, "keep one"),
        (on_line(0), {"positions": RING}, "7 positions"),
        (on_line(0), {"array": LINE}, "`positions` in wavelengths"),
        (on_line(0).real, {"spacing_m": 0.04}, "`sample_rate`"),
        ([[1, 2], [3]], {"spacing": 0.5}, "differ in length"),
        ({"x": 1}, {"spacing": 0.5}, "not numbers"),
        ([], {"spacing": 0.5}, "empty"),
        (None, {"spacing": 0.5}, "no input"),
        ("tcp://127.0.0.1:5555", {"spacing": 0.5}, "live feed"),
    ],
)
def test_a_mistake_is_named(samples, settings, cause):
    with pytest.raises(InputError, match=cause):
        locate(samples, **settings)


def test_tracks_become_sources():
    lives = {  # windows, and the angle in each
        1: (range(40), lambda n: 179.8 if n % 2 else -179.8),
        2: (range(60, 100), lambda n: 179.5),  # the same source, back again
        3: (range(100), lambda n: n - 50.0),
        4: (range(10, 13), lambda n: 90.0),
    }
    records = [
        {
            "time": n,
            "detections": [],
            "tracks": [
                {"id": id_, "angle_deg": angle(n), "std_deg": 0.1}
                for id_, (windows, angle) in lives.items()
                if n in windows
            ],
        }
        for n in range(100)
    ]
    (moving, behind), (brief,) = sources_of(records)
    assert (behind.track_ids, behind.windows, brief.track_ids) == ((1, 2), 80, (4,))
    assert behind.angle_deg == pytest.approx(179.7, abs=0.3) and behind.std_deg < 0.6
    assert (moving.first_angle_deg, moving.last_angle_deg) == (-50, 49)
    assert moving.std_deg == pytest.approx(100 / 12**0.5, rel=0.01)
