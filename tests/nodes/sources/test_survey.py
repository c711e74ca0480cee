import numpy as np
import pytest

from nodes.sources.captures.survey import survey
from pipeline.types import Block
from tests.support.captures import plane_waves

TONE = np.sin(0.1234567 * np.arange(40_000))[:, None]
NOISE = np.random.default_rng(0).standard_normal((40_000, 1))


def surveyed(x, size=997):
    return survey([Block(at, x[at : at + size]) for at in range(0, len(x), size)], x.shape[1])


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_each_fault_is_found_on_its_own_channel_at_any_scale(scale):
    x = plane_waves(3000, 8)
    x[:, 1], x[:, 2], x[:, 6] = 0.3, 0.01 * x[:, 2], x[:, 4]
    beyond = np.count_nonzero(x[:, 3].imag >= 0.5)
    x[:, 3].imag = np.minimum(x[:, 3].imag, 0.5)
    x *= scale
    x[5, 7], x[2000, 7] = np.nan, np.inf
    channels = surveyed(x).channels
    assert [m for m, channel in enumerate(channels) if channel.dead] == [1, 2]
    assert [channel.clipped for channel in channels] == [0, 0, 0, beyond, 0, 0, 0, 0]
    assert [channel.duplicate_of for channel in channels] == [None] * 6 + [4, None]
    assert [channel.non_finite for channel in channels] == [0] * 7 + [2]
    assert channels[0].level_db == pytest.approx(20 * np.log10(0.6 * scale), abs=0.02)


@pytest.mark.parametrize(
    ("x", "clipped"),
    [
        (TONE, False),
        (np.round(TONE * 100) / 128, False),
        (np.round(NOISE * 1.5) / 128, False),
        (np.sign(NOISE), False),
        (np.sin(np.pi / 4 * np.arange(40_000))[:, None], False),
        (np.sin(np.pi / 480 * np.arange(40_000))[:, None], False),
        (np.round(NOISE * 9000).clip(-32768, 32767) / 32768, True),
        (np.round(TONE * 200).clip(-128, 127) / 128, True),
    ],
)
def test_clipping_is_told_from_tones_and_coarse_quantisation(x, clipped):
    assert bool(surveyed(x).channels[0].clipped) == clipped


def test_one_snapshot_has_no_dead_channels_for_being_constant():
    assert not any(channel.dead for channel in surveyed(plane_waves(1, 8)).channels)
