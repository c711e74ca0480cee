"""Global assignment: which detection goes to which target."""

from collections.abc import Sequence

from pipeline.lean_scipy import assignment_solver
from pipeline.tracking.space import Measurement
from pipeline.tracking.target import MISS_COST, Target


def assign(targets: Sequence[Target], detections: Sequence[Measurement]) -> dict[int, Target]:
    """Owners by detection index, at the least total cost; a target left out costs MISS_COST."""
    owners: dict[int, Target] = {}
    owner_costs: dict[int, float] = {}
    contested = choice = False
    for target in targets:
        best, best_cost = -1, MISS_COST
        for index, detection in enumerate(detections):
            cost = target.cost(detection)
            if cost < MISS_COST:
                choice = choice or best >= 0
                if cost < best_cost:
                    best, best_cost = index, cost
        if best in owners:
            contested = True
            if owner_costs[best] <= best_cost:
                continue
        if best >= 0:
            owners[best], owner_costs[best] = target, best_cost
    # First choices are optimal unless two targets share one and some target has a second.
    return _solve(targets, detections) if contested and choice else owners


def _solve(targets: Sequence[Target], detections: Sequence[Measurement]) -> dict[int, Target]:
    costs = [[target.cost(detection) for detection in detections] for target in targets]
    rows, columns = assignment_solver()(costs)
    return {
        column: targets[row]
        for row, column in zip(rows.tolist(), columns.tolist(), strict=True)
        if costs[row][column] < MISS_COST
    }
