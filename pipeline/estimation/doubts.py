"""What a stream's latest windows, taken together, say is wrong. All is soon forgotten, so that a
batch's segments agree with a whole run."""

from collections import deque

import numpy as np

from pipeline.estimation.aperture import Sources
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.steering import paths
from pipeline.planning.plausibility import data_must_bear_out_units
from pipeline.problems import Problem
from pipeline.solvers.newton.path import STATUS
from pipeline.spec import StreamSpec
from pipeline.types import Complex, Real, SolverReport, Span

_RECENT, _TOO_MANY = 8, 3  # windows, and uncertified ones; at 1%, chance gives 2 flags in 100,000
# Of the time to run the array's length. Positions in inches give at most 2.5%, and smaller units
# less. An earthquake on the far side of the Earth still gives 10%.
_AT_ONCE = 0.03
_COHERENT = 0.5  # of the plain sum, which then holds a signal even if no direction was found
_BORNE_OUT_WINDOWS = 96


class Doubts:
    """Give it the windows in order."""

    def __init__(self, spec: StreamSpec) -> None:
        self._failed: deque[bool] = deque(maxlen=_RECENT)
        self._doubts_units = data_must_bear_out_units(spec, spec.plan, spec.wavenumbers)
        self._borne_out_until = -1

    def problems(
        self,
        span: Span,
        manifold: Manifold,
        covariance: Complex,
        sources: Sources,
        report: SolverReport,
    ) -> tuple[Problem, ...]:
        """Take in a window, whose `covariance` is (B, M, M), and what was found in it."""
        failed = report.status in STATUS[1:]  # a time limit tells of the machine, not of the input
        self._failed.append(failed)
        found = (Problem("uncertified"),) if failed and sum(self._failed) >= _TOO_MANY else ()
        if self._doubts_units and self._belies_units(span, manifold, covariance, sources):
            return (*found, Problem("large-aperture"))
        return found

    def _belies_units(
        self, span: Span, manifold: Manifold, covariance: Complex, sources: Sources
    ) -> bool:
        """Whether there is a signal, and lately none has been a wave that crosses the array.

        Positions that are far too large make every wave seem to reach all the elements at once.
        That is the broadside of a line or a plane. It is no direction of a solid, where waves are
        then found that fit only some of the elements, and gather less than their plain sum does.
        """
        unfit = "no-direction" in (*span.flags, *(each.code for each in sources.problems))
        directions = sources.directions[: len(sources.directions) - sources.faint]
        lengths = np.pad(paths(manifold, directions)[0], ((0, 0), (1, 0)))
        at_once, *gathered = _coherences(manifold, covariance, lengths)
        crossing = np.ptp(lengths[:, 1:], axis=0) > _AT_ONCE * manifold.lags[-1]
        if not unfit and (crossing & (np.array(gathered) > at_once)).any():
            self._borne_out_until = span.seq + _BORNE_OUT_WINDOWS
        signal = unfit or len(directions) > 0 or at_once > _COHERENT
        return bool(signal and span.seq > self._borne_out_until)


def _coherences(manifold: Manifold, covariance: Complex, lengths: Real) -> Real:
    """(K,): from 0 for noise to 1 for a wave with these `lengths` (M, K), as the bins' mean."""
    atoms = np.exp(1j * manifold.wavenumbers[:, None, None] * lengths)
    beams = (atoms.conj() * (covariance @ atoms)).sum(axis=1).real
    traces = np.einsum("bmm->b", covariance).real[:, None] + 1e-300
    return ((beams / traces).mean(axis=0) - 1) / (len(lengths) - 1)
