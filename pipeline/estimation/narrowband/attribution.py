"""From a window's atoms to its sources. A source is an independent waveform.

Selection keeps every atom that fits more than noise would, so it cuts whatever the model lacks into
plane waves. Here each atom, from the strongest down, is asked whose waveform it carries:

    its waveform           its wavefront                  it is
    a stronger source's    any                            an echo
    its own                along that source's slope      a part of its spread
    its own, and weak      no good plane wave             the equipment's: a stray
    its own                any other                      a source

Wavefronts are judged by the `Span` of the waveforms that stand out of the noise. Errors of gain and
phase change neither the waveforms nor their number.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pipeline.estimation.narrowband.rules import ARRAY_ERROR, REACH, Rules
from pipeline.estimation.narrowband.span import Span
from pipeline.estimation.narrowband.spread import Pair
from pipeline.estimation.narrowband.votes import Place, Votes
from pipeline.kernels.least_squares import Fit
from pipeline.kernels.manifold import Manifold
from pipeline.kernels.places import distance
from pipeline.types import Complex

_SIGNIFICANT = 3.0  # standard deviations of the noise, for an atom's own waveform
# Errors put a source's waveform in every atom: up to this many times their usual share, and at most
# this share. An atom with more of it is a path of that source, even if it has a waveform besides.
_LEAK, _MOST_LEAK = 4.0, 0.1
_CHANCE_FIT = 0.01  # that a stray passes for a plane wave
_LEAST_MISFIT, _MOST_MISFIT = 0.04, 0.15  # between which that sets the misfit allowed


@dataclass
class Source:
    """A waveform and the atoms that carry it, by their indices."""

    lead: int
    mix: Complex  # (K,): the weights on the atoms' waveforms that leave this one alone
    parts: list[int] = field(default_factory=list)  # of its spread
    echoes: list[int] = field(default_factory=list)

    @property
    def paths(self) -> list[int]:
        return [self.lead, *self.echoes]


class Attribution:
    """The `sources` among the atoms of `fit`, in a whitened window, from the strongest down.

    Spread is looked for only if there are votes on it to keep, in `spreads`.
    """

    def __init__(
        self, manifold: Manifold, rules: Rules, fit: Fit, span: Span, spreads: Votes | None
    ) -> None:
        self._manifold, self._rules, self.fit, self._span = manifold, rules, fit, span
        inverse = np.linalg.pinv(fit.atoms.conj() @ fit.atoms.T, hermitian=True)
        self._beams = inverse @ fit.atoms.conj()  # (K, M): what gives each atom's waveform
        # The covariances (K, K) of those waveforms: the noise's part, and the rest.
        self._noise = span.floor * inverse
        self._signal = fit.amplitudes @ fit.amplitudes.conj().T - self._noise
        self.doubted: list[int] = []  # atoms that may yet prove a part of some source's spread
        self._powers = self._signal.diagonal().real
        self.sources = self._grouped(spreads)

    def _grouped(self, spreads: Votes | None) -> list[Source]:
        """Gram and Schmidt's process on the waveforms: what is left of an atom's is its own."""
        atoms, sources = self.fit.atoms, list[Source]()
        earlier: list[tuple[Complex, float, Source]] = []  # a mix, its power, and whose it is
        for k in np.argsort(-self._powers).tolist():
            mix, shared = np.eye(len(self._powers), dtype=complex)[k], list[float]()
            for other, power, _ in earlier:
                overlap = mix @ self._signal @ other.conj() / power
                mix, shared = mix - overlap * other, [*shared, abs(overlap) ** 2 * power]
            own, noise = ((mix @ each @ mix.conj()).real for each in (self._signal, self._noise))
            has_own = own > _SIGNIFICANT * noise / math.sqrt(self._span.snapshots)
            owner = earlier[int(np.argmax(shared))][2] if sum(shared) > max(own, 0) else None
            if spreads and (spread := self._spread_with(k, has_own, mix, sources, spreads)):
                (owner := spread).parts.append(k)
            elif owner and (not has_own or max(shared) > self._leak(k, owner)):
                owner.echoes.append(k)
                # What it has besides is another source's leak, unless its atom lies in the span.
                has_own &= self._span.misfits(atoms[[k]], atoms[[owner.lead]])[0][0] < _MOST_MISFIT
            else:
                sources.append(owner := Source(k, mix))
            if has_own or (owner.lead == k and own > 0):
                earlier.append((mix, own, owner))
        return sources

    def drop_strays(self, strays: Votes) -> None:
        """The strongest waveform stays, for the array's own errors are judged by it."""
        kept = self.sources[:1]
        for source in self.sources[1:]:
            now = Place(self.fit.directions[source.lead], strays.seq)
            before = strays.at(self._manifold, now.direction)
            if not strays.cast(before, now, self._is_stray(source, kept)):
                kept.append(source)
        self.sources = kept

    def _leak(self, k: int, source: Source) -> float:
        share = min(_LEAK * ARRAY_ERROR * self.fit.spread[k], _MOST_LEAK)
        return float(share * self._powers[source.lead])

    def _spread_with(
        self, k: int, has_own: bool, mix: Complex, sources: list[Source], votes: Votes
    ) -> Source | None:
        """The source that atom k is a part of, if any."""
        manifold, directions = self._manifold, self.fit.directions
        gaps = [
            min(distance(manifold, directions[k], directions[j]) for j in (each.lead, *each.parts))
            for each in sources
        ]
        if self._span.full or min(gaps, default=math.inf) > REACH * manifold.beam:
            return None
        source = sources[gaps.index(min(gaps))]
        if not has_own:
            return source if source.parts and min(gaps) < manifold.beam else None
        both = [source.lead, k]
        signal = self._signal[np.ix_(both, both)]
        energy = self._span.carried(mix @ self._beams, self.fit.atoms[[source.lead]])[1]
        pair = Pair(manifold, self._span, directions[both], signal, energy)
        if not pair.may_be_one:
            return None
        one = bool(source.parts) or pair.is_one(votes, self._rules.independent)
        if one is None:
            self.doubted.append(k)
        return source if one else None

    def _is_stray(self, source: Source, stronger: list[Source]) -> bool | None:
        """None if its waveform is too faint to show a wavefront.

        A wavefront drawn at random in n dimensions fits k atoms to a misfit of d with a chance of
        about cellsᵏ·d^(n − k − k·axes/2).
        """
        atoms, rules, span = self.fit.atoms, self._rules, self._span
        others, paths = atoms[[each.lead for each in stronger]], source.paths
        power, energy = span.carried(source.mix @ self._beams, others)
        if not power > (source.mix @ self._signal @ source.mix.conj()).real / 2:
            return None
        if energy > span.weak:
            return False
        least = max(_LEAST_MISFIT, 2 * span.misfits(others[:1], others[:0])[0][0])
        together = self._signal[paths] @ source.mix.conj() @ atoms[paths]
        misfits, blurs = span.misfits(np.array([atoms[source.lead], together]), others)
        for misfit, blur, count in zip(misfits, blurs, (1, len(paths)), strict=True):
            freedom = span.spare + 1 - count * (1 + rules.per_atom)
            by_chance = (_CHANCE_FIT / rules.cells**count) ** (1 / freedom) if freedom > 0 else 0
            allowed = min(max(by_chance, least * (count == 1)), _MOST_MISFIT)
            if misfit < allowed + blur * (1 + 1 / math.sqrt(max(span.spare, 1))):
                return False
        return True
