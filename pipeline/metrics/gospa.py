"""The generalised optimal sub-pattern assignment metric (Rahmathullah et al., 2017), α = 2."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from pipeline.metrics.distance import Direction, distances_deg
from pipeline.types import Real

__all__ = ["Gospa", "gospa"]


class Gospa(NamedTuple):
    distance_deg: float
    pairs: tuple[tuple[int, int], ...]  # (true, estimated) indices, closer than the cut-off
    missed: int
    false: int


def gospa(
    true_deg: Sequence[Direction],
    estimated_deg: Sequence[Direction],
    cutoff_deg: float,
    order: float = 2,
) -> Gospa:
    """The least (Σ_pairs |error|ᵖ + cᵖ/2·(missed + false))^(1/p) over all pairings.

    A direction is an angle, or a pair of angle and elevation. Errors run along great circles.
    """
    return gospa_of(distances_deg(true_deg, estimated_deg), cutoff_deg, order)


def gospa_of(distances: Real, cutoff_deg: float, order: float = 2) -> Gospa:
    """The same from the `distances` (true, estimated), in degrees."""
    rows, columns = linear_sum_assignment(np.minimum(distances, cutoff_deg) ** order)
    pairs = tuple(
        pair
        for pair in zip(rows.tolist(), columns.tolist(), strict=True)
        if distances[pair] < cutoff_deg
    )
    missed, false = (count - len(pairs) for count in distances.shape)
    total = sum(distances[pair] ** order for pair in pairs)
    total += cutoff_deg**order / 2 * (missed + false)
    return Gospa(float(total ** (1 / order)), pairs, missed, false)
