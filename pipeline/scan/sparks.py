"""Frames in which the whole band jumps, as it does for a spark, a sweep or a key click.

One such frame would outweigh the rest, and pass for a waveform in every bin. So they are
attenuated, and what they held beyond the other frames is a channel of its own.
"""

from typing import NamedTuple

import numpy as np

from pipeline.scan.filterbank import Spectra
from pipeline.scan.thresholds import quartile
from pipeline.types import Complex, Indices, Real

_JUMP = 2.0  # a frame whose floor is this far above the usual one holds a spark
_FLOOR_BINS = 256  # enough to measure a frame's floor to a tenth
_FREE = 2.0  # times the median power: a bin above it holds a transmitter too
_MOST = 0.9  # of the sparks' power, which is in their own waveforms


class Sparks(NamedTuple):
    waves: Complex  # (M, k): each waveform's response, with its mean power in one bin
    noise: Real  # (M,), in one bin
    bins: int  # that were used
    events: int  # runs of frames


def take_sparks(spectra: Spectra, wanted: Indices) -> tuple[Real, Sparks | None]:
    """Attenuate them in `spectra`. It returns each frame's gain in power, and what they held in
    the `wanted` bins, if that has few waveforms."""
    some = spectra[:: max(len(spectra) // _FLOOR_BINS, 1)]
    floors = quartile((some.real**2 + some.imag**2).sum(axis=2).T).astype(float)
    gains, usual = np.ones(len(floors)), np.median(floors)
    if not (usual > 0 and (loud := floors > _JUMP * usual).any()):
        return gains, None
    some = spectra[wanted[:: max(len(wanted) // _FLOOR_BINS, 1)]]
    sparks = _measured(some[:, loud], some[:, floors <= usual], loud) if len(some) else None
    gains[loud] = usual / floors[loud]
    for frame in np.flatnonzero(loud):
        spectra[:, frame] *= np.float32(np.sqrt(gains[frame]))
    return gains, sparks


def _measured(during: Spectra, between: Spectra, loud: np.ndarray) -> Sparks | None:
    powers = np.array([np.vecdot(each, each).real.mean(axis=1) for each in (during, between)])
    free = (powers <= _FREE * np.median(powers, axis=1, keepdims=True)).all(axis=0)
    if not free.any():
        return None
    rows = [each[free].reshape(-1, each.shape[2]).astype(complex) for each in (during, between)]
    more, usual = (each.T @ each.conj() / len(each) for each in rows)
    values, vectors = (each[..., ::-1] for each in np.linalg.eigh(more - usual))
    values = np.maximum(values, 0.0)
    rank = int(values.cumsum().searchsorted(_MOST * values.sum())) + 1
    if rank > len(values) // 2 or not values[0]:
        return None
    waves = vectors[:, :rank] * np.sqrt(values[:rank] * loud.mean())
    count = int(loud[0]) + np.count_nonzero(loud[1:] > loud[:-1])
    return Sparks(waves, usual.diagonal().real, int(free.sum()), int(count))
