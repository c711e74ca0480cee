"""Where a capture is cut. Cuts lie on its own grid of windows, and gaps cost no work."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

from pipeline.errors import InputError
from pipeline.planning.plan import Mode, Plan

OVERLAP_WINDOWS = 128  # estimated again and dropped, so that all that remembers has settled
MAX_SEGMENTS = 100_000  # of one capture

_NARROWBAND_WINDOWS, _WIDEBAND_WINDOWS = 4096, 1024


class Cut(NamedTuple):
    """Read the samples from `start` to `stop`, and keep the windows from `first_seq` on."""

    start: int
    stop: int
    first_seq: int
    windows: int


def cut_up(runs: Sequence[range], plan: Plan, windows: int | None) -> list[Cut]:
    """Segments of `windows` windows each, from a capture's unbroken runs of samples."""
    hop = plan.hop_samples
    spans = [range(-(-run.start // hop), plan.windows_due(run.stop)) for run in runs]
    before = [0, *accumulate(map(len, spans))]
    total = before.pop()
    if total == 0:
        raise InputError(
            f"the input has no whole window of {plan.window_samples} samples in its "
            f"{sum(map(len, runs))}: give a longer one or a shorter --window"
        )
    usual = _WIDEBAND_WINDOWS if plan.wideband or plan.mode is Mode.SCAN else _NARROWBAND_WINDOWS
    size = max(windows or usual, -(-total // MAX_SEGMENTS))

    def seq(count: int) -> int:
        """That of the window which has `count` before it."""
        index = bisect_right(before, count) - 1
        return spans[index][count - before[index]]

    cuts = []
    for first in range(0, total, size):
        held = min(size, total - first)
        start = seq(max(first - OVERLAP_WINDOWS, 0)) * hop
        cuts.append(Cut(start, seq(first + held - 1) * hop + plan.window_samples, seq(first), held))
    return cuts
