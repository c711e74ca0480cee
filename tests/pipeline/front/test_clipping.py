import itertools

import numpy as np
import pytest

from pipeline import LinearArray, StreamSpec
from pipeline.front.clipping import may_be_clipped
from pipeline.front.windower import Windower
from pipeline.types import Block
from tests.support.waves import narrowband, noise, sound, windows_of

ARRAY = LinearArray.uniform(4)
N = 8192


def tone(cycles, angle_deg=25):
    return narrowband(np.exp(2j * np.pi * cycles * np.arange(N)), ARRAY.positions, angle_deg)


def hiss(seed=0):
    return noise(np.random.default_rng(seed), N, 4)


def limited(x, limit):
    return x.real.clip(-limit, limit) + 1j * x.imag.clip(-limit, limit)


def flags_of(x, window=1024, array=ARRAY, **settings):
    return [w.span.flags for w in windows_of(StreamSpec(array, window, **settings), x)]


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("x", "window"),
    [
        (limited(np.round(150 * tone(0.2137) + 4 * hiss()), 127), 64),
        (limited(np.round(180 * tone(0.125) + 4 * hiss()), 127), 64),
        (limited(np.round(110 * hiss()), 127), 1024),
        (limited(np.round(2500 * hiss()), 127), 1024),
        (limited(hiss(), 1.7).astype(np.complex64), 1024),
        (limited(1.12 * tone(0.2137), 1), N),
    ],
    ids=["carrier", "periodic", "8-bit noise", "nearly square", "floats", "noiseless"],
)
def test_clipped_iq_is_flagged_in_every_window(x, window, scale):
    assert set(flags_of(scale * x, window)) == {("clipping", "clipping:0,1,2,3")}


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_only_the_loud_channel_and_the_loud_windows_of_a_sound_are_flagged(dtype):
    spec = StreamSpec(LinearArray.uniform(4, 0.04, 343), sample_rate_hz=16e3, real=True)
    x = sound(1000 * np.random.default_rng(0).standard_normal(32_000), spec, 30)
    x[16_000:16_400] *= [5, 5, 40, 5]
    for window in windows_of(spec, x.clip(-32768, 32767).astype(dtype)):
        if window.span.start <= 16_000 and window.span.end >= 16_400:
            assert window.span.flags == ("clipping", "clipping:2")
        elif window.span.end <= 16_000 or window.span.start >= 16_400:
            assert window.span.flags == ()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("before", [0, 0.1])
def test_a_burst_is_flagged_late_in_a_long_window_of_silence_or_tone(before):
    x = before * tone(0.2137)
    x[6000:7000] = limited(3 * hiss()[:1000], 1)
    x[6001, 0] = np.nan
    assert flags_of(x, N) == [("invalid-samples", "clipping", "clipping:0,1,2,3")]


def held(symbols, samples):
    return narrowband(np.repeat(symbols, samples)[:N], ARRAY.positions, 25)


SOUND = {
    "noise": hiss(),
    "one count of noise": np.round(hiss()),
    "a third of a count": np.round(0.4 * hiss()),
    "one bit": np.sign(hiss().real) + 1j * np.sign(hiss().imag),
    "periodic tone": tone(1 / 48),
    "nearly periodic tone": np.round(30_000 * tone(0.125 + 1e-7)),
    "slow 8-bit tone": np.round(100 * tone(3e-4)),
    "8-bit tone in faint noise": np.round(126 * tone(0.2137) + 0.3 * hiss()),
    "two periodic tones": tone(1 / 16) + tone(3 / 20, -40),
    "one modulus": np.round(90 * held(np.exp(1j * np.angle(hiss()[:, 0])), 1)),
    "held 16-QAM": held((2 * np.random.default_rng(0).integers(4, size=(N, 2)) - 3) @ [1, 1j], 25),
    "pulses": tone(0.0625) * (np.arange(N) % 700 < 90)[:, None],
}


@pytest.mark.parametrize("window", [16, 64, 1024, N])
@pytest.mark.parametrize("name", SOUND)
def test_sound_signals_are_not_taken_for_clipped(name, window):
    assert not any("clipping" in flags for flags in flags_of(SOUND[name], window))


def test_a_noiseless_melody_is_not_clipped_unless_it_is():
    spec = StreamSpec(LinearArray.uniform(2, 0.04, 343), sample_rate_hz=16e3, real=True)
    pitches_hz = np.repeat([1000, 443, 2000, 1234.5, 250, 3111], 2000)
    melody = np.sin(2 * np.pi * pitches_hz * np.arange(12_000) / 16e3)
    x = np.round(np.outer(melody, [30_000, 45_000])).clip(-32768, 32767)
    assert {w.span.flags for w in windows_of(spec, x)} == {("clipping", "clipping:1")}


@pytest.mark.parametrize("cycles", [1 / 16, 1 / 10])
def test_a_noiseless_periodic_tone_is_clipped_only_beyond_full_scale(cycles):
    spec = StreamSpec(LinearArray.uniform(3, 0.04, 343), sample_rate_hz=16e3, real=True)
    x = np.outer(np.cos(2 * np.pi * cycles * np.arange(N)), [1, 1.5, 0.5]).clip(-1, 1)
    x[:, 2] = np.cos(np.pi / 2 * np.arange(N))  # a quarter of its values are at each end
    assert {w.span.flags for w in windows_of(spec, x)} == {("clipping", "clipping:1")}


def test_marginal_flags_do_not_depend_on_the_chunking():
    x, spec = limited(hiss(), 1.2) + 0.31, StreamSpec(ARRAY, 64)
    whole, windower = [w.span for w in windows_of(spec, x)], Windower(spec)
    pieces = [w.span for at in range(0, N, 37) for w in windower.push(Block(at, x[at : at + 37]))]
    assert pieces == whole
    for code in ("clipping", "dc-offset"):
        assert 0 < np.mean([code in span.flags for span in whole]) < 1


@pytest.mark.parametrize("length", [64, 1024, N])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128, np.float64])
def test_the_screen_passes_plain_noise_and_stops_a_pile_in_any_one_place(length, dtype):
    x = (hiss().real if dtype is np.float64 else hiss())[:length].astype(dtype, order="C")
    assert not may_be_clipped(x[np.newaxis])
    x[:, 0] = np.nan
    for column, sign in itertools.product(range(2, x.view(x.real.dtype).shape[1]), (1, -1)):
        piled = x.copy()
        piled.view(x.real.dtype)[:20:4, column] = 99 * sign
        assert may_be_clipped(np.array([x, piled]))
