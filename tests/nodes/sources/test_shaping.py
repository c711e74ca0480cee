import time

import numpy as np
import pytest
from structlog.testing import capture_logs

from nodes.sources.base import InputOptions
from nodes.sources.opening import is_live, open_source
from pipeline.errors import InputError
from tests.support.captures import blocks_of, info_of, plane_waves, samples_of, save_sigmf

IQ = plane_waves()


@pytest.fixture
def path(tmp_path):
    np.save(tmp_path / "x.npy", IQ)
    return tmp_path / "x.npy"


def test_selection_and_conjugation(path):
    samples = samples_of(path, select=(2, 0, 1), conjugate=True)
    np.testing.assert_array_equal(samples, IQ[:, [2, 0, 1]].conj())


def test_without_a_rate_the_range_is_in_samples(path):
    (block,) = blocks_of(path, start_s=100, stop_s=10**30)
    assert (block.start, block.end, info_of(path, start_s=100).samples) == (100, 600, 500)


def test_pacing_gives_small_blocks_no_sooner_than_they_are_due(path):
    began = time.monotonic()
    with open_source([str(path)], InputOptions(sample_rate_hz=1000.0, pace=2.0)) as source:
        arrivals = [(block.end, time.monotonic() - began) for block in source]
    assert [end for end, _ in arrivals] == list(range(20, 601, 20))
    assert all(elapsed >= end / 2000 - 1e-4 for end, elapsed in arrivals)


def test_pacing_respects_the_timeout(path):
    with open_source([str(path)], InputOptions(sample_rate_hz=0.001, pace=1.0)) as source:
        assert source.read(0.01) is None


def test_a_stated_centre_frequency_moves_every_retune(tmp_path):
    captures = [{"core:frequency": 1e8}, {"core:sample_start": 300, "core:frequency": 2e8}]
    meta = save_sigmf(tmp_path / "x", IQ, captures=captures)
    assert [block.centre_hz for block in blocks_of(meta, centre_hz=11e8)] == [11e8, 12e8]


def test_a_fault_is_logged_once(path):
    path.write_bytes(path.read_bytes()[:-5])
    with capture_logs() as logs:
        blocks_of(path)
    assert ["holds 599 of its 600" in entry["event"] for entry in logs] == [True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": (0, 700), "sensor_axis": 1}, "from 0 to 3"),
        ({"select": (-1, 0)}, "from 0 to 3"),
        ({"select": (1, 1)}, "twice"),
        ({"start_s": 600}, "runs from 0 to 600 samples"),
        ({"start_s": -1}, "--start"),
        ({"start_s": 5, "stop_s": 5}, "--stop"),
        ({"pace": 1.0}, "--sample-rate"),
        ({"pace": float("nan")}, "positive"),
    ],
)
def test_impossible_options(path, options, message):
    with pytest.raises(InputError, match=message):
        info_of(path, **options)


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        (["heimdall://127.0.0.1:port"], {}, "HOST:PORT"),
        (["tcp://127.0.0.1"], {"format": "gnuradio-pub", "channels": 2}, "HOST:PORT"),
        (["tcp://127.0.0.1:1"], {"format": "gnuradio-pub"}, "--channels"),
        (["tcp://127.0.0.1:1"], {"format": "cf32"}, "gnuradio-pub or gnuradio-push"),
        (["tcp://127.0.0.1:1"], {"pace": 1.0}, "its own pace"),
        (["udp://127.0.0.1:1"], {}, "give a file"),
        (["-", "x.wav"], {}, "only input"),
    ],
)
def test_impossible_feeds(inputs, options, message):
    with pytest.raises(InputError, match=message):
        open_source(inputs, InputOptions(**options))


def test_only_addresses_are_live():
    names = ["x.wav", "-", "tcp://127.0.0.1:1", "heimdall://127.0.0.1"]
    assert [is_live([name]) for name in names] == [False, False, True, True]
