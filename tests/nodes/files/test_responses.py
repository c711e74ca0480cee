"""The files of measured responses: our own, and SOFA."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

from nodes.files.calibration import load_calibration
from nodes.files.response import save_response
from pipeline.array.directions import unit_vectors
from pipeline.errors import InputError
from tests.support.sweeps import error, impulses, patches, shaded, write_sofa

SAMPLES = Path(__file__).parent / "samples"
ROUND = np.arange(0.0, 360, 10)
HERTZ = np.linspace(300, 7700, 20)


def sofa_error(array, elevation_deg=0, channels=slice(None)):
    vectors = unit_vectors(ROUND + 3, elevation_deg)
    own = array.responses(vectors, HERTZ / array.speed_m_s).transpose(2, 0, 1)
    return error(own, shaded(vectors, HERTZ)[..., channels])


@pytest.mark.parametrize(("name", "elevation_deg"), [("ring", 0), ("sphere", 25)])
def test_version_1_reads_and_is_written(tmp_path, name, elevation_deg):
    array = load_calibration(path := SAMPLES / f"response-{name}-v1.json")
    vectors = unit_vectors(ROUND + 3, elevation_deg)
    assert (
        error(array.responses(vectors, np.array(array.wavenumbers))[0].T, patches(vectors)) < 0.03
    )
    save_response(tmp_path / "again.json", array)
    assert (tmp_path / "again.json").read_text() == path.read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade"),
        ({"patterns": []}, "patterns"),
        ({"paths": [0.0]}, "delays"),
        ({"sector_deg": [90, 0]}, "angles"),
        ({"elevation_deg": [0, 30]}, "elevations"),
        ({"harmonics": "spherical"}, "does not suit its order"),
        ({"positions": [[0, 0, 0]] * 5}, "one position"),
        ({"speed_m_s": -1}, "positive speed"),
    ],
)
def test_a_spoilt_response_is_refused(tmp_path, change, message):
    table = json.loads((SAMPLES / "response-ring-v1.json").read_text())
    (tmp_path / "r.json").write_text(json.dumps(table | change))
    with pytest.raises(InputError, match=message):
        load_calibration(tmp_path / "r.json")


def _delayed():
    delays = np.random.default_rng(0).integers(0, 15, (36, 4))
    early = np.take_along_axis(impulses(ROUND, 0), (np.arange(128) + delays[..., None]) % 128, 2)
    return {"Data_IR": early, "Data_Delay": delays}


def _in_a_room():
    whole = np.pad(impulses(ROUND, 0), ((0, 0), (0, 0), (300, 2000)))
    return {"Data_IR": whole + 0.5 * np.roll(whole, (9, 700), (0, 2))}


def _spectra():
    spectra = np.fft.rfft(impulses(ROUND, 0))
    spectra[5] = spectra[:, :, 32:] = 0  # a direction and a band that were not measured
    hertz = np.fft.rfftfreq(128, 1 / 32_000)
    return {"Data_IR": None, "Data_Real": spectra.real, "Data_Imag": spectra.imag, "N": hertz}


_RIGHT, _AHEAD, _UP = unit_vectors(ROUND).T
FORMS = {
    "spherical": dict,
    "cartesian": lambda: {"SourcePosition": (2 * np.c_[_AHEAD, -_RIGHT, _UP], "cartesian")},
    "turntable": lambda: {
        "SourcePosition": ([[3.0, 1, 2]], "cartesian"),
        "ListenerPosition": ([[1.0, 1, 2]], "cartesian"),
        "ListenerView": (np.c_[_AHEAD, _RIGHT, _UP], "cartesian"),
    },
    "delayed": _delayed,
    "room": _in_a_room,
    "spectra": _spectra,
}


@pytest.mark.parametrize("form", FORMS)
def test_sofa_in_each_form(tmp_path, form):
    array = load_calibration(write_sofa(tmp_path / "a.sofa", ROUND, **FORMS[form]()), 8000)
    assert sofa_error(array) < 0.015
    assert array.elevation_deg == (0, 0) and array.band_hz[1] <= 8000


def test_sofa_of_a_sphere_covers_what_it_holds(tmp_path):
    angles, elevations = (x.ravel() for x in np.meshgrid(ROUND[::2], np.arange(-30, 76, 15)))
    path = write_sofa(tmp_path / "a.sofa", angles, elevations)
    array = load_calibration(path, 8000)
    assert array.elevation_deg == (-30, 90) and sofa_error(array, 38) < 0.015
    ring = load_calibration(path, 8000, 15, (0, 2, 3))
    assert not ring.spherical and sofa_error(ring, 15, [0, 2, 3]) < 0.015


def test_of_several_distances_the_furthest_serves(tmp_path):
    places = np.c_[np.tile(-ROUND, 2), np.zeros(72), np.repeat([0.2, 2], 36)]
    taps = np.concatenate([impulses(ROUND + 40, 0), impulses(ROUND, 0)])
    path = write_sofa(
        tmp_path / "a.sofa", ROUND, Data_IR=taps, SourcePosition=(places, "spherical")
    )
    assert sofa_error(load_calibration(path, 8000)) < 0.015


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Data_IR": None}, "neither Data.IR nor Data.Real"),
        ({"Data_IR": np.ones((36, 1, 8))}, "1 receivers"),
        ({"Data_IR": np.ones((36, 4))}, "shape"),
        ({"Data_IR": np.zeros((36, 4, 8))}, "silent"),
        ({"Data_IR": np.full((36, 4, 8), np.nan)}, "missing or infinite"),
        ({"Data_IR": np.random.default_rng(0).normal(size=(36, 4, 64))}, "too coarse"),
        ({"Data_IR": h5py.ExternalLink("other.sofa", "Data.IR")}, "points elsewhere"),
        ({"Data_IR": h5py.SoftLink("/SourcePosition")}, "points elsewhere"),
        ({"Data_SamplingRate": [0.0]}, "positive rate"),
        ({"Data_SamplingRate": [b"fast"]}, "no numbers"),
        ({"Data_Delay": np.zeros((3, 4))}, "Data.Delay has the shape"),
        ({"SourcePosition": None}, "no SourcePosition"),
        ({"SourcePosition": (np.ones((36, 3)), "polar")}, "Type"),
        ({"SourcePosition": (np.ones((36, 3)), "cartesian")}, "1 directions"),
        ({"SourcePosition": (np.zeros((36, 3)), "cartesian")}, "own place"),
    ],
)
def test_a_bad_sofa_file_is_refused(tmp_path, change, message):
    write_sofa(tmp_path / "other.sofa", ROUND)
    with pytest.raises(InputError, match=rf"a\.sofa.*{message}"):
        load_calibration(write_sofa(tmp_path / "a.sofa", ROUND, **change))


@pytest.mark.parametrize(("taps", "message"), [(1 << 30, "above the limit"), (64, "never written")])
def test_what_sofa_only_declares_is_not_read(tmp_path, taps, message):
    with h5py.File(path := write_sofa(tmp_path / "a.sofa", ROUND, Data_IR=None), "a") as file:
        file.create_dataset("Data.IR", (36, 4, taps), "f8", chunks=(1, 1, 64))
    with pytest.raises(InputError, match=message):
        load_calibration(path)


@pytest.mark.parametrize(("kept", "message"), [(4, "not netCDF-4"), (50_000, "damaged")])
def test_a_cut_sofa_file_is_refused_though_it_was_read_before(tmp_path, kept, message):
    load_calibration(path := write_sofa(tmp_path / "a.sofa", ROUND))
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=message):
        load_calibration(path)
