"""Spectral MUSIC as a stream's finder. It is the baseline, so its peaks are not polished."""

import math

import numpy as np

from pipeline.estimation.aperture import Aperture, Sources, table_of
from pipeline.kernels.linalg import covariance_rows
from pipeline.kernels.places import widest
from pipeline.settings.estimator import EstimatorSettings
from pipeline.solvers.music import count_by_mdl, eigenspaces, music_peaks
from pipeline.solvers.responses import responses, slopes
from pipeline.types import Complex, Real, SolverReport, Window

# MUSIC has no gap to certify. It is exact, unless there are too few peaks or snapshots.
_EXACT, _UNRESOLVED = SolverReport("solved", 0.0, 0), SolverReport("inaccurate", 1.0, 0)


class MusicFinder:
    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = settings

    def find(
        self, aperture: Aperture, covariance: Complex, total: float, window: Window
    ) -> tuple[Sources, SolverReport]:
        """The sources in `covariance` (1, M, M), whose trace is `total`.

        A direction's variance is Stoica and Nehorai's (1989), with λ and e the signal's eigenpairs:
        σ²/(2L) · Σ_j λ_j·|aᴴe_j|²/(λ_j − σ²)² / ‖E_noiseᴴ·a′‖². A null that is plainly shallower
        than this foretells, as on an imperfect array, takes the place of the numerator.
        """
        manifold, sensors, snapshots = aperture.manifold, len(aperture.live), window.independent
        rows = covariance_rows(covariance, window.snapshots, 1 / total)
        values, vectors = eigenspaces(rows)
        given = self._settings.noise_var
        noise = None if given is None else given * window.snapshots / total
        count = self._count(values, snapshots, noise)
        spare = sensors - count
        if noise is None:  # the signal space takes K of the L snapshots' noise with it
            noise = values[count:].sum() / spare * snapshots / max(snapshots - count, 1.0)
        noise = max(float(noise), 1e-10 / sensors)

        directions = music_peaks(manifold, vectors[:count])
        steering = responses(manifold, directions)
        along = np.abs(vectors.conj() @ steering) ** 2
        turns = vectors[count:].conj() @ slopes(manifold, directions, steering)
        sharpness = np.einsum("ink,jnk->kij", turns.conj(), turns).real
        signal = np.maximum(values[:count] - noise, 1e-3 * noise)
        leak = noise / snapshots * ((signal + noise) / signal**2) @ along[:count]
        seen = along[count:].sum(axis=0) / (spare - 0.5)
        leak = np.where(seen > leak * (1 + 3 / math.sqrt(spare) + 2 / spare), seen, leak)
        variances = np.einsum("kii->ik", np.linalg.pinv(sharpness)) * leak / 2
        most = widest(manifold)
        spreads = np.minimum(np.sqrt(variances[0]), most.real)
        spreads = spreads + 1j * np.minimum(np.sqrt(variances[-1]), most.imag)

        unmixer = np.linalg.pinv(steering)
        energies = (np.abs(unmixer @ rows[0].T) ** 2).sum(axis=1)
        powers = np.maximum(energies - noise * (np.abs(unmixer) ** 2).sum(axis=1), energies / 20)
        over = powers / (noise * (np.abs(unmixer) ** 2).sum(axis=1))  # the noise in each output
        least = -math.log(self._settings.false_alarm)
        evidence = np.maximum(min(snapshots, spare) * (over - np.log1p(over)), least)
        sources = Sources(table_of(directions, spreads, powers, evidence), noise)
        resolved = len(directions) == count <= rows.shape[1]
        return sources.scaled(1 / window.snapshots), _EXACT if resolved else _UNRESOLVED

    def _count(self, values: Real, snapshots: float, noise: float | None) -> int:
        """The user's; or the eigenvalues that known noise cannot reach; or by MDL."""
        sensors = len(values)
        if self._settings.sources is not None:
            return min(self._settings.sources, sensors - 1)
        if noise is None:
            return count_by_mdl(values, snapshots)
        # The largest singular value of white noise exceeds √M + √L + t with chance below exp(−t²).
        margin = math.sqrt(-math.log(self._settings.false_alarm))
        edge = noise * (1 + (math.sqrt(sensors) + margin) / math.sqrt(snapshots)) ** 2
        return int(np.sum(values[:-1] > max(edge, 1e-10)))
