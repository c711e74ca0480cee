"""Is the noise in a covariance shared between channels? Its coherence Γ is known, and t is not:

    Q ∝ G·((1 − t)·I + t·Γ)·G,   with the channels' gains in the diagonal G

Γ is that of noise from the whole horizon, from the whole sphere, or of leakage between neighbours.
Such noise spreads the eigenvalues as sources would. The two explanations compete by description
length, in nats: with the right Q fewer waveforms stand out, whatever their directions.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.array.ambient import ambient_coherences
from pipeline.estimation.aperture import Aperture
from pipeline.types import Complex, Real

# Prices. A waveform has 2n − 1 unknowns, for each of which the strongest of white noise gains 1.
_PER_UNKNOWN = 2.5
_WAVE_PRICE = 10.0  # a detection needs 7, and some 3 for the directions searched
# For each Γ. Leakage looks much like faint sources near broadside: at 5, it took one in ten of the
# pairs that are just detected.
_AMBIENT_PRICES = 5.0, 5.0, 12.5, 12.5
_LEAK = 0.25  # the most of a channel, in amplitude, that reaches its neighbour
_SHARES = np.array([0.0, 0.06, 0.18, 0.4, 0.65, 0.82, 0.92, 0.97])  # t, to start from
_MOST_SHARE = 0.995
_ROUGH_SNAPSHOTS = 100.0  # with more, the steps between those shares would decide
_REFINEMENTS = 3
_GAIN_ERROR, _LONGEST_STEP = 0.12, 0.3  # in ln g: channels differ by 1 dB rms
_PHASE_ERROR = 0.02  # rad², or 8° rms: channel errors change Γ, so no Q fits exactly


class Colour(NamedTuple):
    """Q, by what a stream needs of it."""

    fill: Real  # (M, M): λ_max·I − Q, which makes a snapshot's noise white
    share: float  # of the filled noise's power, that is the noise's own
    dispersion: float  # what Q's error adds to 1/L
    gauge: Complex  # (M, M): its inner product with a snapshot's covariance is 1, while Q holds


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
    """Each Γ, shape (4, M, M). Leakage has either sign. They are real for ideal elements."""
    manifold = aperture.manifold
    points = manifold.wavenumbers[0] / (2 * np.pi) * manifold.positions.T @ aperture.frame
    neighbours = np.abs(np.subtract.outer(aperture.live, aperture.live)) == 1
    mixings = (np.eye(len(points)) + leak * neighbours for leak in (_LEAK, -_LEAK))
    leaks = (each @ each * len(points) / (each**2).sum() for each in mixings)
    ambient = aperture.table.ambient[0] if aperture.table else ambient_coherences(points)
    return np.array([*ambient, *leaks])


class ColourSearch:
    """One array's."""

    def __init__(self, aperture: Aperture) -> None:
        self._kinds, shares = coherences(aperture), _SHARES[:, None, None, None]
        mixed = (1 - shares) * np.eye(len(aperture.live)) + shares * self._kinds
        self._whiteners = np.linalg.inv(np.linalg.cholesky(mixed))  # (shares, kinds, M, M)

    def find(
        self, covariance: Complex, snapshots: float, scales: Real, atoms: Complex, paid: bool
    ) -> Colour | None:
        """In a mean `covariance` (M, M); None if waveforms in white noise describe it better.

        Those may be the plane waves `atoms` (M, K). `scales` (M,) make the channels equally noisy.
        A colour that was found before has `paid` its price.
        """
        covariance, sensors = covariance * np.outer(scales, scales), len(scales)
        prices = np.multiply(_AMBIENT_PRICES, not paid)
        if (start := self._start(covariance, snapshots, prices.min() / 2)) is None:
            return None
        model = _fitted(covariance, snapshots, self._kinds[start[0]], start[1])
        white = _fitted(covariance, snapshots, np.eye(sensors), 0.0)
        spectrum = np.linalg.eigvalsh(model.coherence)
        conditioning = float(np.mean(1 / spectrum)) - 1
        worth = max(1 / (1 / snapshots + 2 * _PHASE_ERROR * conditioning / sensors), 2 * sensors)
        fit, equal = _best(model.values, worth), covariance / np.outer(white.gains, white.gains)
        rival = min(_best(white.values, worth).length, _as_plane_waves(equal, atoms, worth))
        if fit.length + model.price + prices[start[0]] > rival + white.price:
            return None
        top, sizes = float(spectrum[-1]), model.gains / scales
        rest = model.vectors[:, : sensors - fit.waveforms] / sizes[:, None]
        return Colour(
            fill=fit.level * (top * np.eye(sensors) - model.coherence) * np.outer(sizes, sizes),
            share=1 / top,
            dispersion=2 * _PHASE_ERROR * float(spectrum.var()) / (sensors * top**2),
            gauge=rest @ rest.conj().T / (fit.level * rest.shape[1]),
        )

    def _start(
        self, covariance: Complex, snapshots: float, margin: float
    ) -> tuple[int, float] | None:
        """The likeliest Γ and t, unless none is better than white noise by this `margin`."""
        whiteners = self._whiteners
        values = np.linalg.eigvalsh(whiteners @ covariance @ whiteners.conj().mT).astype(float)
        exact, rough = (
            _described(values, each)[0].min(axis=-1)
            for each in (snapshots, min(snapshots, _ROUGH_SNAPSHOTS + len(covariance)))
        )
        if max(each[0, 0] - each[1:].min() for each in (exact, rough)) < margin:
            return None
        step, kind = divmod(int(rough[1:].argmin()), len(self._kinds))
        return kind, float(_SHARES[1 + step])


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
        values, vectors = np.linalg.eigh(
            whitener / gains @ covariance @ (whitener.conj() / gains).T
        )
        vectors = whitener.conj().T @ vectors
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
    score = np.append(2 * (coherence * error.T).real.sum(axis=1), (slope * error.T).real.sum())
    levels = np.append(2 * heard.diagonal().real, turned.trace().real)
    information = np.empty((len(score), len(score)))
    information[:-1, :-1] = 2 * (inside.conj() * (heard @ coherence) + heard * heard.T).real
    information[-1, :-1] = information[:-1, -1] = 2 * (heard * turned.T).sum(axis=1).real
    information[-1, -1] = (turned * turned.T).sum().real
    return score, information - np.outer(levels, levels) / len(excess)
