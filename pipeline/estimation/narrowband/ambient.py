"""Noise that the channels share, with a coherence Γ that is known and a share t that is not:

    Q ∝ (1 − t)·I + t·Γ

Γ is that of noise from the whole horizon, from the whole sphere, or of leakage between neighbours.
Such noise spreads the eigenvalues as sources would. The two explanations compete by description
length: with the right Q fewer waveforms stand out, whatever their directions.

Q changes slowly, so it is learned from several windows. The solver's atoms allow whitening only by
channel, so each window is instead filled up to white: R + L·(λ_max(Q)·I − Q).
"""

import math
from collections import deque
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeline.estimation.aperture import Aperture
from pipeline.kernels.manifold import Manifold
from pipeline.solvers.responses import responses
from pipeline.types import Complex, Real, Window

# A waveform's price in nats, for each of its 2n − 1 unknowns. The strongest of white noise gains 1.
_PER_UNKNOWN = 2.5
_AMBIENT_PRICE = 6.0  # nats; white noise gains as much from one Γ about once in 1,000 looks
_WAVE_PRICE = 8.0  # nats, which is about the evidence that a detection needs
_LEAK = 0.25  # the most of a channel, in amplitude, that reaches its neighbour
_SHARES = np.array(
    [0.0, 0.06, 0.18, 0.4, 0.65, 0.82, 0.92, 0.97]
)  # t, from which its search starts
_MOST_SHARE = 0.995
_ROUGH_SNAPSHOTS = 100.0  # with more, the steps between those shares would decide
_REFINEMENTS = 3
_GAIN_ERROR, _LONGEST_STEP = 0.12, 0.3  # in ln g: channels differ by 1 dB rms
_PHASE_ERROR = 0.02  # rad², or 8° rms: channel errors change Γ, so no Q fits exactly
_POOLED_SNAPSHOTS, _MOST_POOLED = 2048, 16  # more would mostly add the trails of moving sources
_LOOK_EVERY = 32  # windows; or as many as the sensors, since the cost grows fast with them
_CHANGED = 0.6  # the ratio of two levels: the noise has changed, or the receivers' gain
_FEWEST_PER_SENSOR = 6  # snapshots. With fewer, a row of sources can pass for ambient noise

Rival = tuple[Manifold, Complex]  # and the directions of some of its atoms


class _Fit(NamedTuple):
    length: float  # of the description, in nats
    waveforms: int
    level: float  # the mean of Q's diagonal


class _Model(NamedTuple):
    """Q = G·coherence·G, and the covariance whitened by it."""

    coherence: Real
    gains: Real  # (M,): the diagonal of G
    price: float  # of those, in nats
    values: Real  # ascending
    vectors: Complex  # (M, M): their columns, which are orthonormal in the metric of `coherence`


def _described(values: Real, snapshots: float) -> tuple[Real, Real]:
    """For each J, the description length with J waveforms, and the level of the white rest.

    `values` (..., M) are ascending eigenvalues. The length is N·Σ ln(level/λ) over the rest, which
    is −ln of the likelihood, and the price of the waveforms.
    """
    sizes = np.arange(1, values.shape[-1] + 1)
    values = np.maximum(values, 1e-12 * values[..., -1:])
    levels = np.cumsum(values, axis=-1) / sizes
    misfits = sizes * np.log(levels) - np.cumsum(np.log(values), axis=-1)
    worth = snapshots - len(sizes) + 2 * sizes / 3  # Bartlett's correction
    lengths = worth * misfits + _PER_UNKNOWN * (len(sizes) ** 2 - sizes**2)
    return lengths[..., ::-1], levels[..., ::-1]


def _best(values: Real, snapshots: float) -> _Fit:
    lengths, levels = _described(values, snapshots)
    count = int(lengths.argmin())
    return _Fit(float(lengths[count]), count, float(levels[count]))


def coherences(aperture: Aperture) -> Real:
    """Each Γ, shape (4, M, M). Leakage has either sign."""
    manifold = aperture.manifold
    points = manifold.wavenumbers[0] * manifold.positions.T @ aperture.frame
    apart = points[:, None] - points
    level = np.linalg.norm(apart[..., :2], axis=-1)
    steps = int(level.max()) + 8  # the midpoint rule for J₀ is then exact to rounding
    horizon = sum(np.cos(level * math.sin(math.pi * (n + 0.5) / steps)) for n in range(steps))
    sphere = np.sinc(np.linalg.norm(apart, axis=-1) / np.pi)
    neighbours = np.abs(np.subtract.outer(aperture.live, aperture.live)) == 1
    mixings = (np.eye(len(points)) + leak * neighbours for leak in (_LEAK, -_LEAK))
    leaks = (each @ each * len(points) / (each**2).sum() for each in mixings)
    return np.array([horizon / steps, sphere, *leaks])


class AmbientNoise:
    """One stream's. `overlap` is window ÷ hop."""

    def __init__(self, aperture: Aperture, overlap: float) -> None:
        self._aperture, self._overlap = aperture, overlap
        self._recent: deque[tuple[Complex, Window]] = deque(maxlen=_MOST_POOLED)
        self._heard, self._looked = 0, -1  # windows
        self._look_every = max(_LOOK_EVERY, len(aperture.live))
        self._forget()

    def _forget(self) -> None:
        self._fill: Real | None = None  # (M, M), for each snapshot
        self.share = 1.0  # of the filled noise's power, that is the noise's own
        self.dispersion = 0.0  # what Q's error adds to 1/L
        self._gauge: Complex | None = None  # its inner product with R is L, while Q holds

    @cached_property
    def _starts(self) -> tuple[Real, Real]:
        """Each Γ, and what whitens it at each of the `_SHARES`: shape (shares, kinds, M, M)."""
        kinds, shares = coherences(self._aperture), _SHARES[:, None, None, None]
        mixed = (1 - shares) * np.eye(kinds.shape[1]) + shares * kinds
        return kinds, np.linalg.inv(np.linalg.cholesky(mixed))

    def hear(self, covariance: Complex, window: Window) -> None:
        """Take in a window, whose live channels have this `covariance` (1, M, M)."""
        gauge = self._gauge
        if gauge is not None and np.vdot(gauge, covariance).real < _CHANGED * window.snapshots:
            self._recent.clear()
            self._heard = 0
            self._forget()
        self._recent.append((covariance, window))
        self._heard += 1

    def filled(self, covariance: Complex, snapshots: int) -> Complex:
        """`covariance` itself, or with its noise made white."""
        return covariance if self._fill is None else covariance + snapshots * self._fill

    def learn(self, scales: Real, rival: Rival | None, news: bool) -> bool:
        """Look for Q in the recent windows, if that is due. True if this one should be filled anew.

        `scales` (M,) make the channels equally noisy. `rival` is this window's atoms, if they may
        be such noise, and `news` says that it has more of them than the last.
        """
        before, seq = self._fill, self._recent[-1][1].span.seq
        early = self._heard < self._look_every and self._heard.bit_count() == 1
        due = news or early or seq % self._look_every == 0
        if not (due and seq != self._looked and (rival or before is not None)):
            return False
        self._looked = seq
        self._forget()
        covariance, snapshots = self._pooled()
        if len(scales) > 2 and snapshots > _FEWEST_PER_SENSOR * len(scales):
            atoms = responses(*rival) if rival else np.empty((len(scales), 0), complex)
            self._look(covariance, snapshots, scales, atoms)
        return self._fill is not before

    def _pooled(self) -> tuple[Complex, float]:
        """The mean covariance (M, M) since its power changed, and its worth in snapshots."""
        means: list[Complex] = []
        snapshots = 0.0
        for covariance, window in reversed(self._recent):
            mean = covariance[0] / window.snapshots
            ratio = mean.trace().real / means[0].trace().real if means else 1.0
            if snapshots >= _POOLED_SNAPSHOTS or not _CHANGED < ratio < 1 / _CHANGED:
                break
            snapshots += window.independent / (self._overlap if means else 1.0)
            means.append(mean)
        return np.mean(means, axis=0), snapshots

    def _look(self, covariance: Complex, snapshots: float, scales: Real, atoms: Complex) -> None:
        covariance, sensors = covariance * np.outer(scales, scales), len(scales)
        kinds, whiteners = self._starts
        rough = np.linalg.eigvalsh(whiteners @ covariance @ whiteners.mT).astype(float)
        lengths = _described(rough, snapshots)[0].min(axis=-1)
        if lengths[1:].min() + _AMBIENT_PRICE / 2 > lengths[0, 0]:  # spares most looks the rest
            return
        lengths = _described(rough[1:], min(snapshots, _ROUGH_SNAPSHOTS + sensors))[0].min(axis=-1)
        step, kind = np.unravel_index(lengths.argmin(), lengths.shape)
        model = _fitted(covariance, snapshots, kinds[kind], float(_SHARES[1 + step]))
        white = _fitted(covariance, snapshots, np.eye(sensors), 0.0)
        spectrum = np.linalg.eigvalsh(model.coherence)
        conditioning = float(np.mean(1 / spectrum)) - 1
        worth = max(1 / (1 / snapshots + 2 * _PHASE_ERROR * conditioning / sensors), 2 * sensors)
        fit = _best(model.values, worth)
        equal = covariance / np.outer(white.gains, white.gains)
        rival = min(_best(white.values, worth).length, _as_plane_waves(equal, atoms, worth))
        if fit.length + model.price + _AMBIENT_PRICE > rival + white.price:
            return
        top, sizes = float(spectrum[-1]), model.gains / scales
        self._fill = fit.level * (top * np.eye(sensors) - model.coherence) * np.outer(sizes, sizes)
        self.share = 1 / top
        self.dispersion = 2 * _PHASE_ERROR * float(spectrum.var()) / (sensors * top**2)
        rest = model.vectors[:, : sensors - fit.waveforms] / sizes[:, None]
        self._gauge = rest @ rest.conj().T / (fit.level * rest.shape[1])


def _as_plane_waves(covariance: Complex, atoms: Complex, snapshots: float) -> float:
    """The description length with these atoms (M, K) in white noise, at a plane wave's low price.

    The strongest waveforms show the array's errors, so any number of them may stay free instead.
    """
    (sensors, count), (values, vectors) = atoms.shape, np.linalg.eigh(covariance)
    values, lengths = np.maximum(values, 1e-12 * values[-1]), [math.inf]
    for free in range(count if count < sensors else 0):
        strongest = sensors * vectors[:, sensors - free :]
        basis = np.linalg.svd(np.hstack([strongest, atoms / math.sqrt(sensors)]))[0]
        turned = basis.conj().T @ covariance @ basis
        level = max(turned.diagonal()[count:].real.mean(), values[0])
        misfit = np.linalg.slogdet(turned[:count, :count])[1] + (sensors - count) * math.log(level)
        price = _PER_UNKNOWN * free * (2 * sensors - free) + _WAVE_PRICE * (count - free)
        lengths.append((snapshots - count) * (misfit - np.log(values).sum()) + price)
    return min(lengths)


def _fitted(covariance: Complex, snapshots: float, ambient: Real, share: float) -> _Model:
    """t and the gains, by Fisher's scoring from this `share`, in what the waveforms leave."""
    sensors, identity = len(ambient), np.eye(len(ambient))
    logs, rough = np.zeros(sensors), min(snapshots, _ROUGH_SNAPSHOTS + sensors)
    priors = np.append(np.full(sensors, _GAIN_ERROR**-2), 1e-6) / snapshots  # for ln g, and t
    for left in range(_REFINEMENTS, -1, -1):
        coherence, gains = identity + share * (ambient - identity), np.exp(logs)
        whitener = np.linalg.inv(np.linalg.cholesky(coherence))
        values, vectors = np.linalg.eigh((whitener / gains) @ covariance @ (whitener / gains).T)
        vectors = whitener.T @ vectors
        if left:
            _, count, level = _best(values, rough)
            rest, excess = vectors[:, : sensors - count], values[: sensors - count] / level - 1
            score, information = _scores(rest, excess, coherence, ambient - identity)
            score -= priors * np.append(logs, 0.0)
            step = np.linalg.solve(information + np.diag(priors), score)
            logs += np.clip(step[:-1], -_LONGEST_STEP, _LONGEST_STEP)
            share = min(max(share + step[-1], 0.0), (share + 2 * _MOST_SHARE) / 3)
    return _Model(coherence, gains, float(logs @ logs) / (2 * _GAIN_ERROR**2), values, vectors)


def _scores(rest: Complex, excess: Real, coherence: Real, slope: Real) -> tuple[Real, Real]:
    """tr(E·Q_i) and tr(P·Q_i·P·Q_j) for one snapshot, with Q_i the derivative by ln g_i or by t.

    P = U·Uᴴ and E = U·diag(excess)·Uᴴ, for the noise's vectors U, which are `rest`. The last Q_i is
    `slope`. The noise's level is unknown too, so what it could explain is taken out.
    """
    inside, error = rest @ rest.conj().T, rest * excess @ rest.conj().T
    heard, turned = coherence @ inside, slope @ inside
    score = np.append(2 * (coherence * error.real).sum(axis=1), (slope * error.real).sum())
    levels = np.append(2 * heard.diagonal().real, turned.trace().real)
    information = np.empty((len(score), len(score)))
    information[:-1, :-1] = 2 * (inside.conj() * (heard @ coherence) + heard * heard.T).real
    information[-1, :-1] = information[:-1, -1] = 2 * (heard * turned.T).sum(axis=1).real
    information[-1, -1] = (turned * turned.T).sum().real
    return score, information - np.outer(levels, levels) / len(excess)
