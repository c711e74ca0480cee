"""A radio band as a receiver delivers it: modulated transmitters, noise, and its own faults.

Each waveform is made at a low rate, and placed in the band's spectrum with the steering vector of
each of its frequencies. A capture is therefore periodic, and can be played in a loop.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from pipeline.array.directions import wrapped_deg
from pipeline.array.spatial import SpatialArray
from pipeline.chain import Pipeline
from pipeline.spec import StreamSpec

LIGHT_M_S, CENTRE_HZ = 299_792_458.0, 433e6
WAVELENGTH_M = LIGHT_M_S / CENTRE_HZ


def circle(elevation_deg=0.0):
    return SpatialArray.circle(5, 0.35 * WAVELENGTH_M, LIGHT_M_S, elevation_deg)


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def _filtered(rng, time_s, low_hz, high_hz):
    frequencies = fft.fftfreq(len(time_s), time_s[1])
    kept = fft.ifft(gaussian(rng, len(time_s)) * (low_hz <= frequencies) * (frequencies <= high_hz))
    return kept / kept.std()


def _voice(rng, time_s):
    """Syllables of a pitch with harmonics, and pauses, within ±1."""
    pitch_hz = rng.uniform(110, 220) * (1 + 0.1 * np.sin(2 * np.pi * 1.3 * time_s))
    phase = 2 * np.pi * np.cumsum(pitch_hz) * time_s[1]
    sound = sum(np.cos(k * phase + rng.uniform(0, 7)) / (1 + abs(k - 5)) for k in range(2, 14))
    sound *= np.maximum(np.sin(2 * np.pi * 1.7 * time_s + rng.uniform(0, 7)) + 0.2, 0)
    return sound / np.abs(sound).max()


def _frequency_modulated(time_s, deviation_hz):
    return np.exp(2j * np.pi * np.cumsum(deviation_hz) * time_s[1])


def _held(values, time_s, rate_hz):
    return values(int(time_s[-1] * rate_hz) + 1)[(time_s * rate_hz).astype(int)]


def flat(rng, time_s, width_hz):
    return _filtered(rng, time_s, -width_hz / 2, width_hz / 2)


def carrier(rng, time_s, width_hz):
    return np.ones(len(time_s), complex)


def drifting(rng, time_s, width_hz):
    """A carrier that crosses its width in the course of the capture."""
    return _frequency_modulated(time_s, width_hz * (time_s / time_s[-1] - 0.5))


def fm_voice(rng, time_s, width_hz):
    return _frequency_modulated(time_s, 0.35 * width_hz * _voice(rng, time_s))


def fm_tone(tone_hz):
    def waveform(rng, time_s, width_hz):
        return np.exp(1j * (width_hz / 2 / tone_hz - 1) * np.sin(2 * np.pi * tone_hz * time_s))

    return waveform


def am_voice(rng, time_s, width_hz):
    return 1 + 0.9 * _voice(rng, time_s) + 0j


def am_tone(rng, time_s, width_hz):
    return 1 + 0.8 * np.cos(np.pi * width_hz * time_s) + 0j


def fsk(rng, time_s, width_hz):
    """Two lobes, with a shift of eight times the symbol rate."""
    bits = _held(lambda count: rng.choice([-1, 1], count), time_s, width_hz / 10)
    return _frequency_modulated(time_s, 0.4 * width_hz * bits)


def qpsk(rng, time_s, width_hz):
    """Unfiltered, so that its first sidelobes are only 13 dB down."""
    return _held(lambda count: 1j ** rng.integers(4, size=count), time_s, width_hz / 2)


def ofdm(rng, time_s, width_hz):
    """52 subcarriers around an empty one, with a cyclic prefix and no filter."""
    size = round(53 / width_hz / time_s[1])
    symbols = np.zeros((len(time_s) // size + 1, size), complex)
    symbols[:, np.r_[-26:0, 1:27]] = 1j ** rng.integers(4, size=(len(symbols), 52))
    bodies = fft.ifft(symbols)
    return np.hstack([bodies[:, -size // 8 :], bodies]).ravel()[: len(time_s)]


def amplified(rng, time_s, width_hz):
    """Through a saturating amplifier, whose regrowth is about 28 dB down."""
    clean = flat(rng, time_s, width_hz)
    return clean / np.sqrt(1 + np.abs(clean) ** 2 / 6)


def jittery(rng, time_s, width_hz):
    """A carrier with phase noise, falling as 1/f² outside a loop of this width."""
    frequencies = fft.fftfreq(len(time_s), time_s[1])
    phase = fft.ifft(gaussian(rng, len(time_s)) / (1 + 2j * frequencies / width_hz)).real
    return np.exp(0.05j * phase / phase.std())


@dataclass(frozen=True)
class Transmitter:
    offset_hz: float
    width_hz: float
    angle_deg: float
    snr_db: float = 30.0  # on one element, while it is on, over the noise in its width
    waveform: Callable = flat
    on: Callable | None = None  # from times to 0 or 1
    elevation_deg: float = 0.0


def receive(array, transmitters, seconds, rate_hz, seed=0, gains=1.0):
    """Samples (n, M) with unit noise."""
    rng = np.random.default_rng(seed)
    count = 2**14 * math.ceil(seconds * rate_hz / 2**14)
    spectrum = np.zeros((count, array.sensors), np.complex64)
    for each in transmitters:
        short = count // 2 ** min(max(int(math.log2(rate_hz / (8 * each.width_hz))), 0), 6)
        time_s = np.arange(short) * (count / short / rate_hz)
        waveform = each.waveform(rng, time_s, each.width_hz)
        power = 10 ** (each.snr_db / 10) * each.width_hz / rate_hz
        waveform = waveform * math.sqrt(power / np.mean(np.abs(waveform) ** 2))
        if each.on is not None:
            waveform = waveform * each.on(time_s)
        places = round(each.offset_hz * count / rate_hz) + fft.fftfreq(short, 1 / short).astype(int)
        wavenumbers = (CENTRE_HZ + places * rate_hz / count) / LIGHT_M_S
        paths = np.angle(array.steering(each.angle_deg, 1e-3, each.elevation_deg)) * 1e3
        steering = np.exp(1j * np.outer(wavenumbers, paths).astype(np.float32))
        values = (fft.fft(waveform) * (math.sqrt(count) / short)).astype(np.complex64)
        spectrum[places % count] += values[:, None] * steering
    spectrum *= np.asarray(gains, np.complex64)
    noise = gaussian(rng, count, array.sensors)
    return fft.ifft(spectrum + noise, axis=0, norm="ortho")


def mismatch(rng, sensors=5, size=0.06):
    return 1 + size * gaussian(rng, sensors)


def with_image(samples, seed=0, below_db=30.0):
    """As from receivers whose I and Q paths each differ in a way of their own."""
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(samples.shape[1]))
    return samples + (10 ** (-below_db / 20) * phases).astype(np.complex64) * samples.conj()


def crowd(rng, count, rate_hz, waveforms=(flat,)):
    """Transmitters 6 to 200 kHz wide and 10 to 50 dB up, clear of each other and of the centre."""
    while True:
        widths = np.exp(rng.uniform(math.log(6e3), math.log(200e3), count))
        widths[:2] = 6e3, 200e3
        widths = rng.permutation(widths)
        spare = 0.9 * rate_hz - 1.1 * widths.sum() - 5e3 * count
        lows = np.cumsum(1.1 * widths + 5e3) - 1.05 * widths + np.sort(rng.random(count)) * spare
        offsets = lows + widths / 2 - 0.45 * rate_hz
        if spare > 0 and np.abs(offsets).min() > 5e3:
            break
    levels = rng.permutation(np.linspace(10, 50, count))
    angles = rng.uniform(-180.0, 180.0, count)
    kinds = [waveforms[k] for k in rng.integers(len(waveforms), size=count)]
    return [Transmitter(*row) for row in zip(offsets, widths, angles, levels, kinds, strict=True)]


def scan_spec(array, rate_hz, **settings):
    return StreamSpec(
        array, sample_rate_hz=rate_hz, scan=True, **{"centre_hz": CENTRE_HZ} | settings
    )


def scan(array, samples, rate_hz, **settings):
    return Pipeline(scan_spec(array, rate_hz, **settings)).run(samples)


def apparent_deg(array, gains, transmitter):
    """Where the array's errors put a transmitter: the angle whose wave best fits its response."""
    wavenumber = (CENTRE_HZ + transmitter.offset_hz) / LIGHT_M_S
    response = gains * array.steering(transmitter.angle_deg, wavenumber)
    angles = transmitter.angle_deg + np.linspace(-15, 15, 601)
    return angles[np.abs(response.conj() @ array.steering(angles, wavenumber)).argmax()]


def is_of(found, transmitter, within_deg=2.0):
    """Whether a detection or a track is on this transmitter's frequency and bearing."""
    offset_hz = found.frequency_hz - CENTRE_HZ - transmitter.offset_hz
    near = abs(offset_hz) < 0.25 * transmitter.width_hz + 600
    return near and abs(wrapped_deg(found.angle_deg - transmitter.angle_deg)) < within_deg


def check_tracks(results, transmitters, within_deg=6.0):
    """Each transmitter's track as it was last seen. There must have been no other, ever."""
    tracks = list({track.id: track for result in results for track in result.tracks}.values())
    own = [[] for _ in transmitters]
    for track in tracks:
        fitting = [k for k, each in enumerate(transmitters) if is_of(track, each, within_deg)]
        assert fitting, track
        offset_hz = track.frequency_hz - CENTRE_HZ
        own[min(fitting, key=lambda k: abs(transmitters[k].offset_hz - offset_hz))].append(track)
    assert [len(each) for each in own] == [1] * len(transmitters), tracks
    return [each[0] for each in own]


SMALL_RATE_HZ = 150e3
SMALL_FLAGS = (
    *("--scan", "--circle-m", 0.35 * WAVELENGTH_M, "--elevation", 0),
    *("--sample-rate", SMALL_RATE_HZ, "--centre-frequency", CENTRE_HZ),
)


def small_band(seconds=1.0):
    """A narrow transmitter on a wide one, and a third on the wide one's bearing."""
    transmitters = [
        Transmitter(30e3, 50e3, 20, 20),
        Transmitter(40e3, 6e3, -100, 20),
        Transmitter(-40e3, 10e3, 20, 30, fm_voice),
    ]
    return receive(circle(), transmitters, seconds, SMALL_RATE_HZ)
