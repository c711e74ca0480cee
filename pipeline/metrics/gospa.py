"""The generalised optimal sub-pattern assignment metric (Rahmathullah et al., 2017), α = 2."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

__all__ = ["Gospa", "gospa"]


class Gospa(NamedTuple):
    distance_deg: float
    pairs: tuple[tuple[int, int], ...]  # (true, estimated) indices, closer than the cut-off
    missed: int
    false: int


def gospa(
    true_deg: Sequence[float], estimated_deg: Sequence[float], cutoff_deg: float, order: float = 2
) -> Gospa:
    """The least (Σ_pairs |error|ᵖ + cᵖ/2·(missed + false))^(1/p) over all pairings."""
    distances = np.abs(np.subtract.outer(true_deg, estimated_deg))
    rows, columns = linear_sum_assignment(np.minimum(distances, cutoff_deg) ** order)
    pairs = tuple(
        pair
        for pair in zip(rows.tolist(), columns.tolist(), strict=True)
        if distances[pair] < cutoff_deg
    )
    missed, false = len(true_deg) - len(pairs), len(estimated_deg) - len(pairs)
    total = sum(distances[pair] ** order for pair in pairs)
    total += cutoff_deg**order / 2 * (missed + false)
    return Gospa(float(total ** (1 / order)), pairs, missed, false)
