"""The whole estimator (covariance, solve, count, polish) against doa-py's root-MUSIC."""

from collections.abc import Sequence

import numpy as np

from benchmarks.cases import CASES, Case
from benchmarks.timing import duration, heading, quick_mode, row, seconds_each
from pipeline import LinearArray, StreamSpec
from pipeline.estimation.estimator import Estimator
from pipeline.types import Span, Window

TURN = 100  # windows


def ours(case: Case, windows: list[np.ndarray], passes: int = 3) -> tuple[np.ndarray, float]:
    """Seconds for each window, and the share of windows with the right count."""
    estimator = Estimator(StreamSpec(LinearArray(tuple(np.array(case.omega) / 2))))
    wavenumbers = np.ones(1)

    def estimate(numbered, _):
        seq, y = numbered
        span, covariance = Span(seq, 0, case.window, 0.0), y @ y.conj().T
        window = Window(span, covariance[None], case.window, case.window, wavenumbers)
        return estimator.estimate(window)

    seconds, estimates = seconds_each(estimate, enumerate(windows), passes)
    return seconds, np.mean([len(e.detections) == len(case.frequencies) for e in estimates])


def root_music(case: Case, windows: list[np.ndarray]) -> np.ndarray:
    from doa_py.algorithm import root_music
    from doa_py.arrays import UniformLinearArray

    array, count = UniformLinearArray(len(case.omega), 0.5), len(case.frequencies)
    return seconds_each(lambda y, _: root_music(y, count, array, 3e8), windows)[0]


def in_turns(case: Case, windows: list[np.ndarray]) -> tuple[np.ndarray, float, np.ndarray]:
    """Our seconds, our share of right counts, and the peer's seconds.

    The two take short turns, so that a machine whose speed drifts slows both alike. Each window
    keeps the least of three timings.
    """
    mine, right, peer = [], [], []
    for start in range(0, len(windows), TURN):
        some = windows[start : start + TURN]
        turns = [(*ours(case, some, passes=1), root_music(case, some)) for _ in range(3)]
        our_seconds, shares, peer_seconds = zip(*turns, strict=True)
        mine.append(np.min(our_seconds, axis=0))
        peer.append(np.min(peer_seconds, axis=0))
        right.append(np.mean(shares))
    return np.concatenate(mine), np.mean(right), np.concatenate(peer)


def main(argv: Sequence[str] | None = None) -> None:
    count = 100 if quick_mode(__doc__, argv) else 1000
    heading("case", "ours", "right count", "root-MUSIC", "ratio of medians", "of means")
    for name in ("ula8", "ula16", "ula64"):
        mine, right, peer = in_turns(CASES[name], CASES[name].windows(count))
        row(
            name,
            duration(np.median(mine)),
            f"{right:.1%}",
            duration(np.median(peer)),
            f"{np.median(peer) / np.median(mine):.1f}",
            f"{peer.mean() / mine.mean():.1f}",
        )


if __name__ == "__main__":
    main()
