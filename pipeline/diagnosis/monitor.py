"""The step before each estimate, where a window's span is told what is wrong with the array.

Windows are taken in blocks, on the stream's own grid. A block gets one look, which holds from the
next block on. A look depends on no earlier verdict, and is soon forgotten. So a run that starts
anywhere gives the same flags as any other, from `MEMORY_WINDOWS` windows on.
"""

import functools
import math

import numpy as np

from pipeline.array.patterned import PatternedArray
from pipeline.diagnosis.geometry import Geometry
from pipeline.diagnosis.narrowband import NarrowbandCheck
from pipeline.diagnosis.observation import CHANNEL_FAULTS
from pipeline.diagnosis.patterned import PatternedCheck
from pipeline.diagnosis.verdict import Look, verdict
from pipeline.diagnosis.wideband import WidebandCheck
from pipeline.problems import Problem, flagged
from pipeline.spec import StreamSpec
from pipeline.types import Indices, Window

Check = NarrowbandCheck | WidebandCheck | PatternedCheck

MEMORY_WINDOWS = 48

_BLOCK_S = 0.4
_SHORTEST_BLOCK, _LONGEST_BLOCK = 4, 12  # windows
_ENOUGH_SNAPSHOTS = 256  # more would add little but the blur of moving sources
_ONSET_WEIGHTING = 0.2  # the share of its snapshots that a wideband window is still worth
_ONSET = 16.0  # in ‖R‖², so 6 dB: a window this far above the recent ones is looked at at once


class ArrayMonitor:
    """One stream's monitor. Give it the windows in order."""

    def __init__(self, spec: StreamSpec) -> None:
        plan = spec.plan
        self._geometry = Geometry.of(spec.array)
        self._array, self._wideband = spec.array, plan.wideband
        wanted = _BLOCK_S / plan.hop_s if plan.sample_rate_hz else math.inf
        self._length = round(min(max(wanted, _SHORTEST_BLOCK), _LONGEST_BLOCK))
        self._fresh = min(plan.hop / plan.window, 1.0)  # of a window, beyond the one before
        self._worth = _ONSET_WEIGHTING if plan.wideband else 1.0
        self._skips = not plan.wideband  # the estimator is so quick that looks would slow it
        self._tuning = b""
        self._check: tuple[Geometry, Check] | None = None
        self._forget()

    def _forget(self) -> None:
        self._block = self._seq = -1
        self._held: list[tuple[float, Window]] = []  # this block's windows, with their ‖R‖²
        self._before = self._recent = 0.0  # the highest ‖R‖² of the last block, and of both
        self._due = False  # a window has come since the last look
        self._looks: dict[int, Look] = {}  # by block
        self._problems: list[Problem] = []
        self._left_out: list[int] = []

    def check(self, window: Window) -> Window:
        """`window`, with its span's `flags` and `dead_channels` amended."""
        if (tuning := window.wavenumbers.tobytes()) != self._tuning:
            self._tuning, self._wavenumbers, self._check = tuning, window.wavenumbers, None
            self._forget()
        self._seq = window.span.seq
        if (block := self._seq // self._length) != self._block:
            self._begin(block)
        energy = float(np.vdot(window.covariance, window.covariance).real)
        if window.snapshots and 0 < energy < math.inf:
            self._held.append((energy, window))
            self._due = True
            # At a stream's start, a look follows each doubling of the data.
            if energy > _ONSET * self._recent or (
                not self._before and len(self._held).bit_count() == 1
            ):
                self._look()
            self._recent = max(self._recent, energy)
        if not self._problems:
            return window
        span = flagged(window.span, self._problems)
        dead = tuple(sorted({*span.dead_channels, *self._left_out}))
        return window._replace(span=span._replace(dead_channels=dead))

    def work_ahead(self) -> None:
        """Take now the look that the next window would else wait for. It changes no result."""
        if (self._seq + 1) % self._length == 0:
            self._end()

    def _begin(self, block: int) -> None:
        if block < self._block:
            self._forget()
        self._end()
        adjacent = self._held if block == self._block + 1 else []
        self._before = self._recent = max((energy for energy, _ in adjacent), default=0.0)
        self._block, self._held = block, []
        oldest = block + 1 - MEMORY_WINDOWS // self._length
        oldest += self._skips and oldest % 2  # an odd block's look depends on the even one's
        if self._looks and next(iter(self._looks)) < oldest:
            self._looks = {at: look for at, look in self._looks.items() if at >= oldest}
            self._decide()

    def _end(self) -> None:
        """The block's look. An odd block may go without, if the one before showed no problem."""
        last = self._looks.get(self._block - 1)
        skipped = self._skips and self._block % 2 and last and not last.seen.problems
        if self._due and (not skipped or self._block in self._looks):
            self._look()

    def _look(self) -> None:
        """Observe the sum of the block's strongest windows."""
        self._due = False
        windows: list[Window] = []
        snapshots = 0.0
        for _, window in sorted(self._held, key=lambda each: -each[0]):
            snapshots += window.independent * (self._fresh if windows else 1.0)
            windows.append(window)
            if snapshots >= _ENOUGH_SNAPSHOTS:
                break
        covariance = functools.reduce(np.add, [window.covariance for window in windows])
        covariance = covariance * (1 / sum(window.snapshots for window in windows))
        live = np.arange(self._geometry.sensors)
        if dead := [channel for window in windows for channel in window.span.dead_channels]:
            live = np.delete(live, dead)
            covariance = covariance[:, live[:, None], live]
        if len(live) < 2 or not (geometry := self._geometry.only(live)).dimensions:
            return
        if self._check is None or self._check[0] is not geometry:
            self._check = geometry, self._new_check(geometry, live)
        snapshots = max(snapshots * self._worth, 1.0)
        seen = self._check[1].observe(covariance, snapshots)
        seen = seen.among(live) if dead else seen
        self._looks[self._block] = Look(seen, covariance, snapshots, live)
        self._decide()

    def _new_check(self, geometry: Geometry, live: Indices) -> Check:
        if isinstance(self._array, PatternedArray):
            return PatternedCheck(self._array, live, self._wavenumbers)
        return (WidebandCheck if self._wideband else NarrowbandCheck)(geometry, self._wavenumbers)

    def _decide(self) -> None:
        looks = list(self._looks.values())[::-1]
        self._problems = verdict(looks, self._geometry, self._wavenumbers) if looks else []
        self._left_out = [
            channel for code, named in self._problems if code in CHANNEL_FAULTS for channel in named
        ]
