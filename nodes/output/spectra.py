"""A stream's spatial spectrum, as it is published."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pipeline.spec import StreamSpec, tune
from pipeline.spectrum import Grid, by_angle, grid_of


def stream_grid(spec: StreamSpec) -> Grid:
    """The estimator sends only the levels, so it and the publisher both make this."""
    return grid_of(spec.array, float(tune(spec).wavenumbers.max()))


def spectrum_fields(grid: Grid, levels_db: Sequence[float]) -> dict[str, Any] | None:
    """None if the levels are not those of the grid, row after row."""
    angles, elevations = grid.angles_deg.tolist(), grid.elevations_deg.tolist()
    if len(levels_db) != len(angles) * len(elevations):
        return None
    fields = {"first_deg": angles[0], "last_deg": angles[-1], "power_db": levels_db}
    if len(elevations) > 1:
        sky_db = np.reshape(levels_db, (len(elevations), -1))
        ends = {"first_deg": elevations[0], "last_deg": elevations[-1]}
        fields["sky"] = ends | {"power_db": sky_db.tolist()}
        fields["power_db"] = by_angle(sky_db, grid).round(1).tolist()
    return fields
