"""One noiseless trial: the paper's random signals, and the rule by which a recovery counts."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from benchmarks.scenes.noise import noise
from pipeline import AnmResult, solve_anm
from pipeline.types import Complex, Indices, Real

GRID = 128
SNAPSHOTS = 5

_CERTIFIED = 1e-6
_FINE = 8 * GRID
_HASTE = 1.9  # 1 is plain reweighted least squares, and 2 would oscillate


class Outcome(IntEnum):
    SUCCESS = 0  # the certified minimiser is the truth
    FAILURE = 1  # another decomposition of the data has a lower norm than the truth
    UNCERTIFIED = 2  # neither was proven


class Trial(NamedTuple):
    omega: Indices
    frequencies: Real  # (K,)
    signals: Complex  # (K, L)

    def full(self) -> Complex:
        return atoms(np.arange(GRID), self.frequencies) @ self.signals

    def observed(self) -> Complex:
        return self.full()[self.omega]


def atoms(omega: Indices, frequencies: Real) -> Complex:
    return np.exp(2j * np.pi * np.outer(omega, frequencies))


def equispaced(rng: np.random.Generator, separation: float) -> Real:
    count = int(1 / separation + 1e-9)
    return (np.arange(count) + rng.random()) / count


def scattered(rng: np.random.Generator, separation: float, count: int | None = None) -> Real:
    """Uniform frequencies, added while they keep `separation`: `count`, or until none fits."""
    chosen = rng.random(1)
    while len(chosen) != count:
        room = np.maximum(np.diff(chosen, append=chosen[0] + 1) - 2 * separation, 0)
        if not room.any():
            return chosen if count is None else scattered(rng, separation, count)
        gap = rng.choice(len(room), p=room / room.sum())
        chosen = np.sort(np.append(chosen, chosen[gap] + separation + room[gap] * rng.random()) % 1)
    return chosen


def full_trial(rng: np.random.Generator, frequencies: Real, snapshots: int, share: float) -> Trial:
    """Full data, where `share` of the sources are one waveform up to a factor."""
    count = len(frequencies)
    signals = noise(rng, count, SNAPSHOTS)
    coherent = rng.permutation(count)[: round(share * count)]
    signals[coherent] = noise(rng, len(coherent), 1) * noise(rng, 1, SNAPSHOTS)
    return Trial(np.arange(GRID), frequencies, signals[:, :snapshots])


def compressive_trial(rng: np.random.Generator, samples: int, count: int, r: float) -> Trial:
    """`samples` random rows, with a correlation of r^|s − t| between snapshots s and t."""
    omega = np.sort(rng.choice(GRID, samples, replace=False))
    times = np.arange(SNAPSHOTS)
    values, vectors = np.linalg.eigh(r ** np.abs(np.subtract.outer(times, times)))
    root = vectors * np.sqrt(np.where(values > 1e-12, values, 0)) @ vectors.T
    return Trial(omega, scattered(rng, 1.2 / GRID, count), noise(rng, count, SNAPSHOTS) @ root)


def recovered(trial: Trial, result: AnmResult) -> bool:
    """The paper's thresholds, applied to the solver's own atoms."""
    if result.status != "solved" or len(result.frequencies) != len(trial.frequencies):
        return False
    apart = np.abs((np.subtract.outer(trial.frequencies, result.frequencies) + 0.5) % 1 - 0.5)
    rmse = math.sqrt(np.mean(apart.min(axis=1) ** 2))
    if len(trial.omega) == GRID:
        return rmse < 1e-8
    error = np.linalg.norm(result.completed(GRID) - trial.full())
    return bool(rmse < 1e-6 and error < 1e-8 * np.linalg.norm(trial.full()))


def undercut(trial: Trial, steering: Complex, amplitudes: Complex) -> bool:
    """Whether these atoms prove that the data has a cheaper decomposition than the truth.

    Their residual E is a sum of N Fourier atoms whose norms add up to at most ‖E‖. So the data has
    an exact decomposition of norm Σ‖s_k‖ + ‖E‖ or less, whoever found the atoms.
    """
    residual = trial.observed() - steering @ amplitudes
    cost = np.linalg.norm(amplitudes, axis=1).sum() + np.linalg.norm(residual)
    return bool(cost < (1 - 1e-10) * np.linalg.norm(trial.signals, axis=1).sum())


def refuted_on_a_grid(trial: Trial) -> bool:
    """Seek a cheaper decomposition by reweighted least squares, on the truth and a fine grid.

    It can prove only failure, and does so far sooner than a solve for hundreds of atoms would.
    """
    y, omega = trial.observed(), trial.omega
    true, lags = atoms(omega, trial.frequencies), np.subtract.outer(omega, omega)
    weights = np.linalg.norm(trial.signals, axis=1)
    norm, dual = weights.sum(), np.zeros((_FINE, y.shape[1]), complex)
    spread = np.full(_FINE, 0.1 * norm / _FINE)
    for done in range(200):
        toeplitz = np.fft.ifft(spread, norm="forward")[lags] + true * weights @ true.conj().T
        dual[omega] = np.linalg.solve(toeplitz + 1e-12 * norm * np.eye(len(y)), y)
        on_truth, on_grid = true.conj().T @ dual[omega], np.fft.fft(dual, axis=0)
        heights = np.linalg.norm(on_truth, axis=1), np.linalg.norm(on_grid, axis=1)
        if weights @ heights[0] + spread @ heights[1] < (1 - 1e-7) * norm:
            steering = np.hstack([true, atoms(omega, np.arange(_FINE) / _FINE)])
            amplitudes = np.vstack([weights[:, None] * on_truth, spread[:, None] * on_grid])
            return undercut(trial, steering, amplitudes)
        if done > 20 and heights[1].max() < 1.001:  # no atom promises a gain
            break
        weights, spread = weights * heights[0] ** _HASTE, spread * heights[1] ** _HASTE
    return False


def judge(trial: Trial) -> Outcome:
    """A trial on the very edge of recovery could take minutes to decide, and is left open."""
    if refuted_on_a_grid(trial):
        return Outcome.FAILURE
    result = None
    for tol in 5e-5, _CERTIFIED:
        result = solve_anm(trial.observed(), trial.omega, 0.0, result, tol=tol)
        if undercut(trial, atoms(trial.omega, result.frequencies), result.amplitudes):
            return Outcome.FAILURE
        if not recovered(trial, result):
            break
        if result.gap <= _CERTIFIED:
            return Outcome.SUCCESS
    return Outcome.UNCERTIFIED
