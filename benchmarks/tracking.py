"""The cost of one tracker update, beside that of one bare Kalman step in NumPy."""

import time

import numpy as np

from pipeline.array.geometry import LinearArray
from pipeline.spec import StreamSpec
from pipeline.tracking.tracker import Tracker
from pipeline.types import Detection

WINDOWS = 5000


def tracker_us(sources: int) -> float:
    noise = np.random.default_rng(0).normal(0, 0.1, (WINDOWS, sources))
    angles = (np.linspace(-50, 50, sources) + noise).tolist()
    windows = [[Detection(angle, 0.1, 0.0, 10.0) for angle in row] for row in angles]
    tracker = Tracker(StreamSpec(LinearArray.uniform(16), 32, 32, 32.0))
    began = time.process_time()
    for second, detections in enumerate(windows):
        tracker.update(second, detections)
    return (time.process_time() - began) / WINDOWS * 1e6


def numpy_step_us() -> float:
    state, covariance, step = np.zeros(2), np.eye(2), np.array([[1.0, 1.0], [0.0, 1.0]])
    began = time.process_time()
    for _ in range(WINDOWS):
        state, covariance = step @ state, step @ covariance @ step.T + 1e-3
        gain = covariance[0] / (covariance[0, 0] + 0.01)
        state, covariance = (
            state + gain * (1 - state[0]),
            covariance - np.outer(gain, covariance[0]),
        )
    return (time.process_time() - began) / WINDOWS * 1e6


def main() -> None:
    reference = min(numpy_step_us() for _ in range(3))
    print("sources  µs per update  over one NumPy step per source")
    for sources in 1, 2, 4, 8:
        cost = min(tracker_us(sources) for _ in range(3))
        print(f"{sources:7}  {cost:13.1f}  {cost / sources / reference:.2f}")


if __name__ == "__main__":
    main()
