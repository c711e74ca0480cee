"""The four standard cases, as streams of sliding windows."""

from typing import NamedTuple

import numpy as np

from benchmarks.scenes.noise import noise

NOISE_VAR = 0.1
SPARSE_20_OF_50 = (0, 1, 4, 7, 9, 13, 14, 18, 22, 23, 27, 30, 33, 35, 38, 42, 44, 45, 48, 49)


class Case(NamedTuple):
    omega: tuple[int, ...]
    window: int
    hop: int
    frequencies: tuple[float, ...]
    powers: tuple[float, ...] | float = 1.0

    @property
    def eta(self) -> float:
        """The paper's bound on the noise in one window."""
        size = len(self.omega) * self.window
        return float(np.sqrt((size + 2 * np.sqrt(size)) * NOISE_VAR))

    def windows(self, count: int, seed: int = 0) -> list[np.ndarray]:
        """`count` windows (M, L) of one stream of Gaussian sources in white noise."""
        rng = np.random.default_rng(seed)
        length = self.window + (count - 1) * self.hop
        atoms = np.exp(2j * np.pi * np.outer(self.omega, self.frequencies)) * np.sqrt(self.powers)
        stream = atoms @ noise(rng, len(self.frequencies), length)
        stream += np.sqrt(NOISE_VAR) * noise(rng, len(self.omega), length)
        starts = range(0, count * self.hop, self.hop)
        return [stream[:, start : start + self.window].copy() for start in starts]


CASES = {
    "ula8": Case(tuple(range(8)), 64, 16, (0.05, 0.25)),
    "ula16": Case(tuple(range(16)), 32, 8, (0.1, 0.2, 0.7)),
    "paper": Case(SPARSE_20_OF_50, 5, 1, (0.1, 0.12, 0.3), (2.0, 3.0, 1.0)),
    "ula64": Case(tuple(range(64)), 32, 8, (0.1, 0.125, 0.3, 0.5, 0.8)),
}
