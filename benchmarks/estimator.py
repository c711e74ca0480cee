"""The whole estimator (covariance, solve, count, polish) against doa-py's root-MUSIC."""

from collections.abc import Sequence

import numpy as np

from benchmarks.cases import CASES, Case
from benchmarks.timing import duration, heading, quick_mode, row, seconds_each
from pipeline import LinearArray, StreamSpec
from pipeline.estimation.estimator import Estimator
from pipeline.types import Span, Window


def ours(case: Case, windows: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """Seconds for each window, and the share of windows with the right count."""
    estimator = Estimator(StreamSpec(LinearArray(tuple(np.array(case.omega) / 2))))
    wavenumbers = np.ones(1)

    def estimate(numbered, _):
        seq, y = numbered
        span, covariance = Span(seq, 0, case.window, 0.0), y @ y.conj().T
        window = Window(span, covariance[None], case.window, case.window, wavenumbers)
        return estimator.estimate(window)

    seconds, estimates = seconds_each(estimate, enumerate(windows), passes=3)
    return seconds, np.mean([len(e.detections) == len(case.frequencies) for e in estimates])


def root_music(case: Case, windows: list[np.ndarray]) -> np.ndarray:
    from doa_py.algorithm import root_music
    from doa_py.arrays import UniformLinearArray

    array, count = UniformLinearArray(len(case.omega), 0.5), len(case.frequencies)
    return seconds_each(lambda y, _: root_music(y, count, array, 3e8), windows, passes=3)[0]


def main(argv: Sequence[str] | None = None) -> None:
    count = 100 if quick_mode(__doc__, argv) else 1000
    heading("case", "ours", "right count", "root-MUSIC", "ratio of medians", "of means")
    for name in ("ula8", "ula16", "ula64"):
        windows = CASES[name].windows(count)
        (mine, right), peer = ours(CASES[name], windows), root_music(CASES[name], windows)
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
