"""All the sources fitted together, since a station has the same bias toward each of them.

The model is linear about their own fits. With the weights W of those, source k's sights are

    r_k = A_k·Δp_k + D_k·u + e

and eliminating each Δp_k leaves one small system for the stations' unknowns u.
"""

from collections.abc import Sequence

import numpy as np

from pipeline.fixing.association import Source
from pipeline.fixing.model import DEGREES, TERMS, Model, terms_of, trust_of


def together(found: Sequence[tuple[Model, Source]]) -> list[Source]:
    """The same sources, with new places and covariances."""
    names = {model.sights[at].station.name for model, source in found for at in source.members}
    columns = {name: at for at, name in enumerate(sorted(names))}
    size = len(columns) * TERMS
    normal, spare, parts = np.zeros((size + 1, size + 1)), 0.0, []
    for model, source in found:
        own, count = source.members, len(source.members)
        ways = source.place_m - model.places_m[own]
        slopes = ways[:, ::-1] * (1, -1) / ((ways**2).sum(axis=1, keepdims=True) + 1e-12)
        design = np.zeros((count, len(columns), TERMS))
        stations = [columns[model.sights[at].station.name] for at in own]
        design[np.arange(count), stations] = model.bias * terms_of(model.angles[own])
        residuals = model.residuals(source.place_m[None])[0][0, own]
        both = np.c_[design.reshape(count, size), residuals]  # [D r]
        weighted = slopes.T * source.precisions
        alone = np.linalg.pinv(weighted @ slopes)
        moves = alone @ weighted @ both  # Δp = moves·(−u, 1)
        normal += both.T * source.precisions @ (both - slopes @ moves)
        spare += max(model.weights[own].sum() - 2, 0)
        parts.append((alone, moves))
    unknowns = np.zeros(size)
    for _ in range(4):
        inverse = np.linalg.inv(normal[:-1, :-1] + np.diag(trust_of(unknowns**2)))
        unknowns = inverse @ normal[:-1, -1]
    # Where the bearings miss by more than usual biases explain, all errors may be larger.
    pulls = normal[:-1, -1]
    misfit = normal[-1, -1] - pulls @ np.linalg.solve(normal[:-1, :-1] + np.eye(size), pulls)
    scale = max((DEGREES + misfit) / (DEGREES + spare), 1)
    return [
        source._replace(
            place_m=source.place_m + moves @ np.r_[-unknowns, 1],
            covariance_m2=scale * (alone + moves[:, :-1] @ inverse @ moves[:, :-1].T),
        )
        for (_, source), (alone, moves) in zip(found, parts, strict=True)
    ]
