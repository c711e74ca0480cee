"""The paper's three noisy cases: ANM beside spectral MUSIC, which is told the count."""

import math
from typing import NamedTuple

import numpy as np

from benchmarks.paper.trials import SNAPSHOTS, atoms
from benchmarks.scenes.noise import noise
from pipeline import AnmResult, MusicResult, solve_anm, solve_music
from pipeline.types import Real

FREQUENCIES, POWERS = np.array([0.1, 0.12, 0.3]), np.array([2.0, 3.0, 1.0])
CASES = ("L = 1", "L = 5, uncorrelated", "L = 5, sources 1 and 3 coherent")

_GRID, _SAMPLES, _NOISE_VAR = 50, 20, 0.1
_GATE = 0.25 / _GRID


class Run(NamedTuple):
    anm: AnmResult
    music: MusicResult

    @property
    def powers(self) -> Real:
        return np.mean(np.abs(self.anm.amplitudes) ** 2, axis=1)

    @property
    def anm_finds(self) -> bool:
        strongest = self.anm.frequencies[np.argsort(-self.powers)[:3]]
        return self.anm.status == "solved" and _match(strongest)

    @property
    def music_finds(self) -> bool:
        return _match(self.music.frequencies)

    @property
    def spurious_share(self) -> float:
        """Of the power, in all but the three strongest atoms."""
        return float(np.sort(self.powers)[:-3].sum() / self.powers.sum())


def _match(frequencies: Real) -> bool:
    return len(frequencies) == 3 and bool(np.abs(np.sort(frequencies) - FREQUENCIES).max() < _GATE)


def noisy_run(case: str, seed: int) -> Run:
    """One seed gives all three cases the same sensors, phases and noise."""
    rng = np.random.default_rng(seed)
    omega = np.sort(rng.choice(_GRID, _SAMPLES, replace=False))
    signals = np.exp(2j * np.pi * rng.random((3, SNAPSHOTS)))
    if case == CASES[2]:
        signals[2] = signals[0] * signals[2, 0]
    y = atoms(omega, FREQUENCIES) * np.sqrt(POWERS) @ signals
    y += math.sqrt(_NOISE_VAR) * noise(rng, *y.shape)
    y = y[:, :1] if case == CASES[0] else y
    eta = math.sqrt((y.size + 2 * math.sqrt(y.size)) * _NOISE_VAR)
    return Run(solve_anm(y, omega, eta), solve_music(y, omega, 3))
