"""The steps from the atoms selected in a window to the sources and echoes that are reported."""

import math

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
from pipeline.types import Complex, Indices, Real

_EVIDENT = 0.95  # of a plane wave, in the span: on a calibrated array a source has more
_EVIDENT_IF_COUPLED = 0.82  # five dipoles 0.45 wavelengths apart give 0.85 to 0.9
_FEW_DIMENSIONS, _PLAIN = 2, 3.0  # and standard deviations of the noise
_REVIEW_EVERY, _IN_PLACE = 8, 0.15  # windows, and beams
# The deviation of the channels' powers over their mean: 0.4 for a source two array lengths off the
# end of an uncalibrated line, and 0.71 for two equal waves.
_MOST_RIPPLE = 0.55
_DOUBTED = 0.95  # of a detection's least evidence, so that one window makes no track


class Review:
    """One stream's. `overlap` is window ÷ hop."""

    def __init__(self, overlap: float) -> None:
        self._spreads, self._strays = Votes(overlap), Votes(overlap)
        self._upheld: tuple[Complex, Indices] | None = None  # sorted atoms, and their waveforms

    def of(
        self, manifold: Manifold, rows: Complex, rules: Rules, found: Found, seq: int
    ) -> tuple[Found, tuple[int, ...]]:
        """What is `found` in `rows` (r, M), amended, and each source's `Candidate.waveform`.

        Atoms that a review has upheld are spared the next few, for as long as they stay in place.
        """
        self._spreads.begin(seq)
        self._strays.begin(seq)
        if found.distinct and found.strongest <= MOST_POWER and not self._strays.any_for():
            return found, ()
        directions = pairs_in(found.table, DIRECTION)
        if self._upheld and seq % _REVIEW_EVERY and len(self._upheld[0]) == len(directions):
            order, (places, numbers) = directions.argsort(), self._upheld
            if np.abs(directions[order] - places).max() < _IN_PLACE * manifold.beam:
                return found._replace(table=found.table[:, order]), tuple(numbers.tolist())
        amended, waveforms = self._amended(manifold, rows, rules, found)
        kept, self._upheld = pairs_in(amended.table, DIRECTION), None
        settled = self._spreads.all_against() and self._strays.all_against()
        if settled and np.array_equal(kept[order := kept.argsort()], np.sort(directions)):
            self._upheld = kept[order], np.array(waveforms or [0] * len(kept))[order]
        return amended, waveforms

    def _amended(
        self, manifold: Manifold, rows: Complex, rules: Rules, found: Found
    ) -> tuple[Found, tuple[int, ...]]:
        if rules.independent < FEWEST_SNAPSHOTS:
            return _in_few_snapshots(manifold, rows, rules, found), ()
        snapshots = 1 / (1 / rules.independent + max(found.dispersion, rules.earlier_dispersion))
        span = Span(rows, found.noise_var * rules.snapshots, snapshots)

        def attributed(votes: Votes | None) -> Attribution:
            fit = fit_at(manifold, rows, pairs_in(found.table, DIRECTION))
            return Attribution(manifold, rules, fit, span, votes)

        atoms = attributed(self._spreads)
        if len(evident := _overlooked(manifold, rows, span, atoms)):
            self._spreads.begin(self._spreads.seq)
            rows = span.heard_by(responses(manifold, evident).T)
            found = _selected(manifold, rows, rules, evident)
            atoms = attributed(self._spreads)
        atoms.drop_strays(self._strays)

        # What is no path is taken out of the window, and the paths are measured without it.
        table, fit, doubted = found.table, atoms.fit, atoms.fit.directions[atoms.doubted]
        if len(paths := [k for each in atoms.sources for k in each.paths]) < len(fit.atoms):
            rows = span.heard_by(fit.atoms[[each.lead for each in atoms.sources]])
            found = _selected(manifold, rows, rules, fit.directions[paths])
        found = _uncancelled(manifold, rows, rules, found)
        if found.table.shape[1] < 2:
            return found, ()
        if found.table is not table:
            atoms = attributed(None)
        for u in doubted:
            k = np.argmin([distance(manifold, u, each) for each in atoms.fit.directions])
            found.table[EVIDENCE, k] = min(found.table[EVIDENCE, k], _DOUBTED * rules.threshold)
        groups = [_columns(manifold, rules, found, atoms.fit, each.paths) for each in atoms.sources]
        waveforms = (n * (len(group) > 1) for n, group in enumerate(groups, 1) for _ in group)
        return found._replace(table=np.concatenate(groups).T), tuple(waveforms)


def _in_few_snapshots(manifold: Manifold, rows: Complex, rules: Rules, found: Found) -> Found:
    """The atoms may be one near source, but none is taken for an echo."""
    powers = (np.abs(rows / manifold.gains) ** 2).sum(axis=0)
    if powers.std() < _MOST_RIPPLE * powers.mean():
        fit = fit_at(manifold, rows, pairs_in(found.table, DIRECTION))
        members = np.argsort(-np.linalg.norm(fit.amplitudes, axis=1)).tolist()
        if len(columns := _columns(manifold, rules, found, fit, members)) == 1:
            return found._replace(table=columns.T)
    return _uncancelled(manifold, rows, rules, found)


def _uncancelled(manifold: Manifold, rows: Complex, rules: Rules, found: Found) -> Found:
    if found.strongest <= MOST_POWER:
        return found
    return found._replace(table=uncancelled(manifold, rows, rules, found.table, found.noise_var))


def _overlooked(manifold: Manifold, rows: Complex, span: Span, atoms: Attribution) -> Complex:
    """The plane waves that make up the span, if the selection has gone astray; and else none.

    Atoms elsewhere can add up to a source and its errors: two on a sparse array, and on any array
    half as many as it has sensors. Their waveforms are then less independent than the sources'.
    """
    directions, sensors = atoms.fit.directions, len(manifold.gains)
    if span.spare < 2 or span.full or not len(span.vectors):
        return directions[:0]
    echoes, basis = len(directions) > len(atoms.sources), np.ascontiguousarray(span.vectors)
    unproved = echoes and _is_unproved(manifold, span, atoms.fit)
    floor = _EVIDENT_IF_COUPLED if unproved else _EVIDENT
    peaks = beam_peaks(manifold, basis[np.newaxis], 1 / sensors, floor, NO_PROOF)
    evident = peaks.directions[np.argsort(-peaks.heights)[: len(span.vectors)]]
    if len(evident) < max(int((span.energies > span.weak).sum()), 1):
        return directions[:0]
    gaps = np.array([[distance(manifold, u, each) for u in directions] for each in evident])
    gaps, enough = gaps / manifold.beam, len(evident) >= len(atoms.sources)
    crowded = echoes and len(directions) > max(sensors / 2, 2)
    astray = gaps.min(axis=1).max() > 0.5 or (unproved and gaps.min(axis=0).max() > 1)
    if not (crowded or (astray and enough)):
        return directions[:0]
    better = _independence(fit_at(manifold, rows, evident)) > _independence(atoms.fit)
    return evident if better else directions[:0]


def _is_unproved(manifold: Manifold, span: Span, fit: Fit) -> bool:
    """Whether the atoms leave array error, and too few dimensions to show that they fit no more
    of it. A far echo may then be the antennas' coupling, and would pull its source aside."""
    count, sensors = fit.atoms.shape
    noise = (sensors - count) * span.floor
    excess = (fit.misfit / noise - 1) * math.sqrt((sensors - count) * span.snapshots)
    return sensors - count * (1 + manifold.axes / 2) <= _FEW_DIMENSIONS and excess > _PLAIN


def _independence(fit: Fit) -> float:
    """The determinant of the correlations between the atoms' waveforms: 1 if there are none."""
    waveforms = fit.amplitudes / (np.linalg.norm(fit.amplitudes, axis=1, keepdims=True) + 1e-300)
    return float(np.linalg.det(waveforms @ waveforms.conj().T).real)


def _selected(manifold: Manifold, rows: Complex, rules: Rules, directions: Complex) -> Found:
    """These directions, polished and tested afresh, and no more."""
    rules = rules._replace(most_sources=min(len(directions), rules.most_sources))
    start = refit(manifold, rows, rules, directions)
    return sources_among(manifold, rows[np.newaxis], rules, directions, start, -1, False)


def _columns(manifold: Manifold, rules: Rules, found: Found, fit: Fit, paths: list[int]) -> Real:
    """(n, ROWS): the table's for a source and its echoes, or that of one near source instead."""
    lead, *echoes = fit.directions[paths]
    if any(distance(manifold, u, lead) < REACH * manifold.beam for u in echoes):
        evidence = found.table[EVIDENCE, paths].max()
        near = as_spherical(manifold, rules, fit, paths, evidence, found.noise_var)
        if near is not None:
            return near[np.newaxis]
    return found.table.T[paths]
