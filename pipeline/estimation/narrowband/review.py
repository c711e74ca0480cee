"""The steps from the atoms selected in a window to the sources and echoes that are reported."""

import numpy as np

from pipeline.estimation.aperture import DIRECTION, EVIDENCE, pairs_in
from pipeline.estimation.narrowband.attribution import Attribution
from pipeline.estimation.narrowband.cancelling import MOST_POWER, uncancelled
from pipeline.estimation.narrowband.near import as_spherical
from pipeline.estimation.narrowband.rules import FEWEST_SNAPSHOTS, REACH, Rules
from pipeline.estimation.narrowband.sources import Found, refit, sources_among
from pipeline.estimation.narrowband.span import Span
from pipeline.estimation.narrowband.votes import Votes
from pipeline.kernels.least_squares import Fit, fit_at
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import distance
from pipeline.kernels.scan import NO_PROOF, beam_peaks
from pipeline.solvers.responses import responses
from pipeline.types import Complex, Real

_EVIDENT = 0.95  # of a plane wave, in the span: on a calibrated array a source has more
_DOUBTED = 0.95  # of a detection's least evidence, so that one window makes no track
_SAME = 0.3  # beams


class Review:
    """One stream's. `overlap` is window ÷ hop."""

    def __init__(self, overlap: float) -> None:
        self._spreads, self._strays = Votes(overlap), Votes(overlap)

    def of(
        self, manifold: Manifold, rows: Complex, rules: Rules, found: Found, seq: int
    ) -> tuple[Found, tuple[int, ...]]:
        """What is `found` in `rows` (r, M), amended, and each source's `Candidate.waveform`."""
        self._spreads.begin(seq)
        self._strays.begin(seq)
        if found.distinct and found.strongest <= MOST_POWER and not self._strays.any_for():
            return found, ()
        if rules.independent < FEWEST_SNAPSHOTS:
            return _in_few_snapshots(manifold, rows, rules, found), ()
        snapshots = 1 / (1 / rules.independent + max(found.dispersion, rules.earlier_dispersion))
        span = Span(rows, found.noise_var * rules.snapshots, snapshots)
        fit = fit_at(manifold, rows, pairs_in(found.table, DIRECTION))
        atoms = Attribution(manifold, rules, fit, span)
        sources = atoms.grouped(self._spreads)
        if len(sources) < len(fit.atoms) and len(evident := _overlooked(manifold, span, fit)):
            self._spreads.begin(seq)
            rows = span.heard_by(responses(manifold, evident).T)
            found = _selected(manifold, rows, rules, evident)
            fit = fit_at(manifold, rows, pairs_in(found.table, DIRECTION))
            atoms = Attribution(manifold, rules, fit, span)
            sources = atoms.grouped(self._spreads)
        sources = atoms.without_strays(sources, self._strays)
        doubted = fit.directions[atoms.doubted]
        paths = [k for each in sources for k in (each.lead, *each.echoes)]
        if len(paths) < len(fit.atoms):
            rows = span.heard_by(fit.atoms[[each.lead for each in sources]])
            found = _selected(manifold, rows, rules, fit.directions[paths])
        if found.strongest > MOST_POWER:
            table = uncancelled(manifold, rows, rules, found.table, found.noise_var)
            found = found._replace(table=table)
        if len(paths) < len(fit.atoms) or found.strongest > MOST_POWER:
            if found.table.shape[1] < 2:
                return found, ()
            fit = fit_at(manifold, rows, pairs_in(found.table, DIRECTION))
            atoms = Attribution(manifold, rules, fit, span)
            sources = atoms.grouped(None)
        for u in doubted:
            k = int(np.argmin([distance(manifold, u, each) for each in fit.directions]))
            found.table[EVIDENCE, k] = min(found.table[EVIDENCE, k], _DOUBTED * rules.threshold)
        columns, waveforms = [], []
        for number, source in enumerate(sources, 1):
            own = _columns(manifold, rules, found, fit, [source.lead, *source.echoes])
            columns += own
            waveforms += [number * (len(own) > 1)] * len(own)
        return found._replace(table=np.reshape(columns, (-1, len(found.table))).T), tuple(waveforms)


def _in_few_snapshots(manifold: Manifold, rows: Complex, rules: Rules, found: Found) -> Found:
    """Any atoms may be one near source, but none is taken for an echo."""
    fit = fit_at(manifold, rows, pairs_in(found.table, DIRECTION))
    first, *others = np.argsort(-np.linalg.norm(fit.amplitudes, axis=1)).tolist()
    columns = _columns(manifold, rules, found, fit, [first, *others])
    if len(columns) == 1:
        return found._replace(table=columns[0][:, None])
    if found.strongest > MOST_POWER:
        return found._replace(
            table=uncancelled(manifold, rows, rules, found.table, found.noise_var)
        )
    return found


def _overlooked(manifold: Manifold, span: Span, fit: Fit) -> Complex:
    """The plane waves that lie in the span, if some has no atom; and else none.

    On a sparse or a small array, coherent atoms elsewhere can add up to a source and its errors.
    """
    if span.spare < 2 or not len(span.vectors):
        return fit.directions[:0]
    rows = np.ascontiguousarray(span.vectors[np.newaxis])
    peaks = beam_peaks(manifold, rows, 1 / len(manifold.gains), _EVIDENT, NO_PROOF)
    evident = peaks.directions[np.argsort(-peaks.heights)[: len(span.vectors)]]
    if len(evident) < max(int((span.energies > span.weak).sum()), 1):
        return evident[:0]
    gaps = [min(distance(manifold, u, atom) for atom in fit.directions) for u in evident]
    crowded = 2 * len(fit.atoms) > len(manifold.gains)
    return evident if crowded or max(gaps) > _SAME * manifold.beam else evident[:0]


def _selected(manifold: Manifold, rows: Complex, rules: Rules, directions: Complex) -> Found:
    """These directions, polished and tested afresh, and no more."""
    rules = rules._replace(most_sources=min(len(directions), rules.most_sources))
    start = refit(manifold, rows, rules, directions)
    return sources_among(manifold, rows[np.newaxis], rules, directions, start, -1, False)


def _columns(
    manifold: Manifold, rules: Rules, found: Found, fit: Fit, members: list[int]
) -> list[Real]:
    """Those of a source and its echoes, or that of one near source in their place."""
    lead, *echoes = fit.directions[members]
    gaps = [distance(manifold, u, lead) for u in echoes]
    if min(gaps, default=np.inf) < REACH * manifold.beam:
        evidence = found.table[EVIDENCE, members].max()
        near = as_spherical(manifold, rules, fit, members, evidence, found.noise_var)
        if near is not None:
            return [near]
    return list(found.table.T[members])
