"""The span of the waveforms that stand out of a whitened window's noise."""

import math

import numpy as np

from pipeline.estimation.narrowband.rules import OVER_NOISE, UNDER_STRONGEST
from pipeline.types import Complex, Real

_MARGIN = 0.7  # added to √M, for the largest eigenvalue's own scatter
_COMPARABLE = 0.1  # of the strongest waveform


class Span:
    """Of `rows` (r, M), whose noise has the energy `floor` in each dimension, and fluctuates as N
    `snapshots` would. Its eigenvalues then reach (1 + √(M/N))² times the floor."""

    def __init__(self, rows: Complex, floor: float, snapshots: float) -> None:
        self.floor, self.snapshots, sensors = floor, snapshots, rows.shape[1]
        _, singular, vectors = np.linalg.svd(rows, full_matrices=False)
        edge = floor * (1 + (math.sqrt(sensors) + _MARGIN) / math.sqrt(snapshots)) ** 2
        count = int(np.count_nonzero(singular**2 > edge))
        self.spare = sensors - count  # dimensions, which hold only noise
        self.vectors, self.energies = vectors[:count], singular[:count] ** 2 - floor
        self.weak = max(OVER_NOISE * floor * sensors, UNDER_STRONGEST * singular[0] ** 2)
        # Comparable waveforms in over half the dimensions hold nearly any wavefront between them.
        self.full = 2 * int((self.energies > _COMPARABLE * singular[0] ** 2).sum()) > max(
            sensors, 4
        )
        self.signal = self.vectors * np.sqrt(self.energies)[:, None]  # (J, M)
        self._rest = vectors * np.where(singular**2 > edge, math.sqrt(floor), singular)[:, None]
        # The share of each waveform that noise has turned out of the true span.
        self._blur = self.spare * floor * (self.energies + floor) / (snapshots * self.energies**2)

    def misfits(
        self, wavefronts: Complex, apart_from: Complex, least_energy: float = 0.0
    ) -> tuple[Real, Real]:
        """The share of each wavefront (n, M) outside the span, and what noise would make it.

        Only its part across the atoms `apart_from` counts, and only waveforms of `least_energy`.
        """
        wavefronts = _across(wavefronts, apart_from)
        shares = np.abs(wavefronts @ self.vectors.conj().T) ** 2 * (self.energies > least_energy)
        shares /= (np.abs(wavefronts) ** 2).sum(axis=1, keepdims=True) + 1e-300
        return 1 - shares.sum(axis=1), shares @ self._blur

    def carried(self, beam: Complex, apart_from: Complex) -> tuple[float, float]:
        """The power that the span gives a `beam` (M,), and the energy with which that waveform
        reaches the whole array, across the atoms `apart_from`."""
        waveform = self.signal @ beam
        power = float(np.vdot(waveform, waveform).real)
        wavefront = _across(waveform.conj() @ self.signal, apart_from)
        return power, float(np.vdot(wavefront, wavefront).real) / (power + 1e-300)

    def heard_by(self, atoms: Complex) -> Complex:
        """The window's rows (r, M), with no waveforms but those that these atoms' beams hear."""
        waveforms = np.linalg.qr(self.signal @ atoms.conj().T)[0]
        rows = np.linalg.qr(np.vstack([waveforms.conj().T @ self.signal, self._rest]), "r")
        return np.ascontiguousarray(rows[: len(self._rest)])


def _across(wavefronts: Complex, atoms: Complex) -> Complex:
    if len(atoms) < 2:
        return wavefronts - wavefronts @ atoms.conj().T @ atoms / atoms.shape[1]
    basis = np.linalg.qr(atoms.T)[0]
    return wavefronts - wavefronts @ basis.conj() @ basis.T
