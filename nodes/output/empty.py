"""Why a stream gave no track: the band used, the level seen, and the detections that made none."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from nodes.output.formats import Record
from pipeline.array.directions import wrapped_deg
from pipeline.spec import StreamSpec

_GROUP_DEG = 5  # detections within this of a common direction are counted together
_MOST_GROUPS = 3
_ELSEWHERE_DB = 10.0  # a band this far below the whole input holds little of it


def band_used(spec: StreamSpec) -> tuple[list[float] | None, str]:
    """The band's edges in Hz, and the same in words. Samples that are used whole have no edges."""
    if (band := spec.plan.band) is None:
        return None, "all that the samples hold"
    low, high = (float(f"{edge:.10g}" if edge > 1e5 else f"{edge:.6g}") for edge in band[:2])
    return [low, high], f"{low:.10g} to {high:.10g} Hz{'' if band.absolute else ' from the centre'}"


class Untracked:
    """Counts a stream's detections by whole degree."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def read(self, record: Record) -> None:
        for detection in record["detections"]:
            self._counts[round(detection["angle_deg"])] += 1

    def explain(self, spec: StreamSpec, levels_db: Mapping[str, float]) -> dict[str, Any]:
        """The fields of a line of the log, whose `event` says it all in words."""
        band_hz, band = band_used(spec)
        input_db, band_db = levels_db.get("input_level_db"), levels_db.get("band_level_db")
        total, groups = self._counts.total(), self._groups()
        sentences = [
            "no track was confirmed",
            f"The band used was {band}",
            _level(input_db, band_db, band_hz is not None),
            _detections(total, groups),
        ]
        if ignored := spec.estimator.ignore_deg:
            sectors = " and ".join(f"{low:g}° to {high:g}°" for low, high in ignored)
            sentences.append(f"--ignore left out {sectors}")
        return {
            "event": ". ".join(sentences) + ".",
            "band_hz": band_hz,
            "band_level_db": band_db,
            "input_level_db": input_db,
            "detections": total,
            "directions": [{"angle_deg": angle, "detections": count} for angle, count in groups],
        }

    def _groups(self) -> list[tuple[int, int]]:
        """The commonest directions, each with the number of detections near it."""
        left, groups = self._counts.copy(), list[tuple[int, int]]()
        while left and len(groups) < _MOST_GROUPS:
            ((peak, _),) = left.most_common(1)
            offsets = {at: math.remainder(at - peak, 360) for at in left}
            near = [(by, left.pop(at)) for at, by in offsets.items() if abs(by) <= _GROUP_DEG]
            count = sum(n for _, n in near)
            mean_deg = round(peak + sum(by * n for by, n in near) / count)
            groups.append((int(wrapped_deg(mean_deg)), count))
        return sorted(groups, key=lambda group: -group[1])


def _level(input_db: float | None, band_db: float | None, banded: bool) -> str:
    if band_db is None:
        return "The input was silent" if input_db is None else "It held no usable signal"
    level = f"The level in it was {band_db:z.1f} dB"
    if banded and input_db is not None and input_db - band_db >= _ELSEWHERE_DB:
        return f"{level}, and that of the whole input {input_db:z.1f} dB, so try another --band"
    return level


def _detections(total: int, groups: list[tuple[int, int]]) -> str:
    if not total:
        return "Nothing was detected, and a longer --window finds fainter sources"
    places = [f"{count:,} near {angle:+}°" for angle, count in groups]
    if rest := total - sum(count for _, count in groups):
        places.append(f"{rest:,} elsewhere")
    return f"{total:,} detection{'s' * (total > 1)} made no track: {', '.join(places)}"
