"""What a window costs on an acoustic camera, in CPU time, beside pyroomacoustics' SRP-PHAT.

Each array is 25 wavelengths across at the band's top, and its scene changes every 25 windows.
"""

import importlib.util
import time
from collections.abc import Sequence

import numpy as np
from scipy import signal
from threadpoolctl import threadpool_limits

from benchmarks.scenes import wide
from benchmarks.timing import duration, heading, quick_mode, row
from pipeline.estimation.estimator import Estimator, prepare

WIDTH_M, WAVELENGTHS = 1.3, 25.0
SCENE_WINDOWS = 25


def srp_phat_s(scene: wide.Scene) -> float:
    """One window in the same bins, on the coarsest grid that has a point in every beam."""
    from pyroomacoustics.doa import SRP

    spec, plan = scene.spec, scene.spec.plan
    x, y = np.meshgrid(*[np.arange(-1, 1, 1 / WAVELENGTHS)] * 2)
    finder = SRP(
        spec.array.points.T,
        spec.sample_rate_hz,
        plan.frame,
        c=wide.SPEED_M_S,
        dim=3,
        n_grid=int((np.hypot(x, y) < 1).sum()),  # its time does not depend on where they lie
    )
    spectra = signal.stft(scene.samples[: plan.window_samples].T, nperseg=plan.frame)[2]
    bins = np.rint(spec.baseband_hz * plan.frame / spec.sample_rate_hz).astype(int)
    began = time.process_time()
    finder.locate_sources(spectra[:, :, 1:-1], freq_bins=bins)
    return time.process_time() - began


def measure(sensors: int, windows: int) -> None:
    rng = np.random.default_rng(sensors)
    points = WIDTH_M * wide.layout(rng, "sunflower", sensors)
    estimator, seconds, solved = None, [], []
    for _ in range(windows // SCENE_WINDOWS):
        scene = wide.random_scene(rng, SCENE_WINDOWS, points, WAVELENGTHS, octaves=4)
        estimator = estimator or Estimator(scene.spec)
        for window in list(wide.windows_of(scene))[:SCENE_WINDOWS]:
            window = window._replace(span=window.span._replace(seq=len(seconds)))
            began = time.process_time()
            solved.append(estimator.estimate(window).solver.status == "solved")
            seconds.append(time.process_time() - began)
    median, slowest = np.median(seconds), max(seconds[1:])
    row(
        sensors,
        f"{len(seconds):,}",
        f"{sum(solved):,}",
        *map(duration, (seconds[0], median, np.mean(seconds), slowest)),
        f"{slowest / median:.1f}",
        duration(srp_phat_s(scene)) if importlib.util.find_spec("pyroomacoustics") else "",
    )


def main(argv: Sequence[str] | None = None) -> None:
    windows = 2 * SCENE_WINDOWS if quick_mode(__doc__, argv) else 1000
    prepare(wideband=True)
    times = "first, with its set-up", "median", "mean", "slowest other"
    heading("microphones", "windows", "certified", *times, "÷ median", "SRP-PHAT")
    for sensors in 32, 64:
        measure(sensors, windows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
