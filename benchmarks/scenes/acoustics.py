"""Sounds, and what microphones hear of them in the open and in rooms. Lengths are in metres."""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft, rfftfreq
from scipy.signal import fftconvolve

SPEED_M_S = 343.0
_RESPONSE_S, _EARLY_S = 0.25, 0.004  # a response's length, and how much precedes the first arrival
_FINER = 16  # steps of delay in a sample


class Room(NamedTuple):
    size_m: np.ndarray  # (3,)
    centre_m: np.ndarray  # (3,): where the array is
    rt60_s: float


def speech(rng: np.random.Generator, length: int, rate_hz: int) -> np.ndarray:
    """Vowels on a wandering pitch, one syllable in five a hiss, and short pauses. Of unit power."""
    sound, start, pitch_hz = np.zeros(length + rate_hz), 0, rng.uniform(95, 230)
    while start < length:
        count = 256 * round(rng.uniform(0.12, 0.3) * rate_hz / 256)
        hertz, phase = rfftfreq(count, 1 / rate_hz), np.linspace(0, 1, count)
        if rng.random() < 0.2:
            drive, level = rng.standard_normal(count), 0.3
            shape = np.exp(-(((hertz - rng.uniform(3500, 6000)) / 1800) ** 2))
        else:
            glide = rng.uniform(0.85, 1.15) + rng.uniform(-0.15, 0.15) * phase
            drive, level = np.cumsum(pitch_hz * glide / rate_hz) % 1 - 0.5, rng.uniform(0.5, 1)
            formants_hz = rng.uniform((300, 900, 2300), (850, 2200, 3400))[:, None]
            shape = (formants_hz / (hertz - formants_hz + 70j)).sum(axis=0) * hertz / (hertz + 200)
        syllable = irfft(rfft(drive) * shape, count) * np.sin(np.pi * phase) ** 0.7
        sound[start : start + count] = level * syllable / syllable.std()
        start += count + round(rng.uniform(0, 0.13) * rate_hz)
    return sound[:length] / sound[:length].std()


def rush(rng: np.random.Generator, shape: tuple[int, ...], rate_hz: int) -> np.ndarray:
    """Steady noise along the first axis, from white to brown. Of unit power."""
    colour = (rfftfreq(shape[0], 1 / rate_hz) + rate_hz / 50) ** -rng.uniform(0, 1)
    sound = irfft((rfft(rng.standard_normal(shape), axis=0).T * colour).T, shape[0], axis=0)
    return sound / sound.std()


def ambient(
    rng: np.random.Generator, length: int, points_m: np.ndarray, rate_hz: int, level: bool = False
) -> np.ndarray:
    """Noise from the whole sphere, or from all round the horizon if `level`. Of unit power."""
    from scipy.special import j0

    offsets_m = (points_m[:, None] - points_m)[..., : 2 if level else 3]
    bands = np.linspace(0, rate_hz / 2, 513)
    turns = np.multiply.outer(bands / SPEED_M_S, np.linalg.norm(offsets_m, axis=-1))
    powers, modes = np.linalg.eigh(j0(2 * np.pi * turns) if level else np.sinc(2 * turns))
    roots = (modes * np.sqrt(powers.clip(0))[:, None]) @ modes.mT
    spectra = rfft(rush(rng, (length, len(points_m)), rate_hz), axis=0)
    nearest = np.linspace(0, 512, len(spectra)).round().astype(int)
    return irfft(np.einsum("fmn,fn->fm", roots[nearest], spectra), length, axis=0)


def delayed(samples: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Each channel of (N, M) or (N, 1), later by its own number of samples (M,)."""
    turns = np.outer(rfftfreq(len(samples)), delays)
    return irfft(rfft(samples, axis=0) * np.exp(-2j * np.pi * turns), len(samples), axis=0)


def heard(
    sound: np.ndarray,
    place_m: np.ndarray,
    points_m: np.ndarray,
    rate_hz: int,
    room: Room | None = None,
    pattern: float = 0.0,
    ball: bool = False,
) -> np.ndarray:
    """(N, M): a source at `place_m` from the array's centre, whose direct wave has its own power.

    Each element faces outward, with the gain 1 − pattern·(1 − cos θ): 0.5 is a cardioid. On a
    `ball`, waves creep round to the far side, and high frequencies are doubled or shaded.
    """
    images_m, gains = (place_m[None], np.ones(1)) if room is None else images(place_m, room)
    range_m, length = np.linalg.norm(place_m), round(_RESPONSE_S * rate_hz)
    hertz, ranges_m = rfftfreq(length, 1 / rate_hz), np.linalg.norm(images_m, axis=1)

    def arrivals(paths_m: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        steps = np.rint(((paths_m - range_m) / SPEED_M_S + _EARLY_S) * rate_hz * _FINER).astype(int)
        train = np.bincount(steps.clip(0), sizes * range_m / paths_m, _FINER * length)
        return rfft(train[: _FINER * length])[: len(hertz)]

    spectra = []
    for point in points_m:
        radius_m = np.linalg.norm(point) + 1e-12
        cosines = (images_m @ point / (ranges_m * radius_m)).clip(-1, 1)
        if ball:
            paths_m = ranges_m - radius_m * np.where(cosines > 0, cosines, np.arcsin(cosines))
            high = 1j * hertz / (1j * hertz + SPEED_M_S / (np.pi * radius_m))
            shade = 0.05 + 0.95 * np.cos(1.2 * np.arccos(cosines))
            spectra.append(arrivals(paths_m, gains) + high * arrivals(paths_m, gains * shade))
        else:
            paths_m = np.sqrt(ranges_m**2 - 2 * ranges_m * radius_m * cosines + radius_m**2)
            spectra.append(arrivals(paths_m, gains * (1 - pattern * (1 - cosines))))
    responses = irfft(np.transpose(spectra), length, axis=0)
    return fftconvolve(sound[:, None], responses, axes=0)[round(_EARLY_S * rate_hz) :][: len(sound)]


def images(place_m: np.ndarray, room: Room) -> tuple[np.ndarray, np.ndarray]:
    """The mirror images (n, 3) that a response holds, and their gains, by Eyring's formula."""
    size_m, reach_m = room.size_m, _RESPONSE_S * SPEED_M_S
    wall = np.exp(-0.0805 / (2 * (1 / size_m).sum() * room.rt60_s))
    axes, bounces = [], []
    for side_m, centre_m, along_m in zip(size_m, room.centre_m, place_m, strict=True):
        count = np.arange(-(most := min(int(reach_m / side_m), 12)), most + 1)
        from_middle_m = centre_m + along_m - side_m / 2
        axes.append((count + 0.5) * side_m + (-1.0) ** count * from_middle_m - centre_m)
        bounces.append(abs(count))
    images_m = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
    gains = wall ** sum(np.meshgrid(*bounces)).ravel()
    kept = np.linalg.norm(images_m, axis=1) < reach_m
    return images_m[kept], gains[kept]
