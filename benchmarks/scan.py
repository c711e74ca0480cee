"""--scan on a mismatched circle of five at 2.4 MS/s: its tracks, its false alarms and its speed."""

import argparse
import os
import resource
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.nodes import COMMAND
from benchmarks.scenes import bands
from benchmarks.timing import heading, row
from pipeline import Block, Pipeline, ProblemWarning
from pipeline.array.directions import wrapped_deg
from pipeline.estimation.scanning import estimator_for
from pipeline.front.windower import Windower
from pipeline.tracking.scanning import tracker_for

RATE_HZ, COUNT, SECONDS = 2.4e6, 20, 1.0
SIGNALS = {
    "noise-like": (bands.flat,),
    "FM, AM, regrowth": (bands.fm_voice, bands.am_voice, bands.amplified, bands.flat),
    "the same, with unfiltered FSK and OFDM": (
        *(bands.fm_voice, bands.am_voice, bands.amplified, bands.flat),
        *(bands.fsk, bands.ofdm),
    ),
}
ELEVATIONS = {"0": 0.0, "searched": None}


def station(seed: int, waveforms: Sequence[Callable] = (bands.flat,)) -> tuple[Any, Any, Any]:
    """Transmitters, the channels' errors, and samples with an IQ image and a DC offset."""
    rng = np.random.default_rng(seed)
    transmitters, gains = bands.crowd(rng, COUNT, RATE_HZ, waveforms), bands.mismatch(rng)
    samples = bands.receive(bands.circle(), transmitters, SECONDS, RATE_HZ, seed, gains)
    return transmitters, gains, bands.with_image(samples, seed) + 3 * bands.gaussian(rng, 5)


def scored(transmitters: Any, gains: Any, results: Any) -> tuple[int, int, float]:
    """Transmitters with a track, further tracks, and the worst error beyond the array's bias."""
    tracks = {track.id: track for result in results for track in result.tracks}.values()
    errors = []
    for each in transmitters:
        apparent_deg = bands.apparent_deg(bands.circle(), gains, each)
        own = [track.angle_deg for track in tracks if bands.is_of(track, each, 10.0)]
        errors += [np.abs(wrapped_deg(np.array(own) - apparent_deg)).min()] if own else []
    return len(errors), len(tracks) - len(errors), max(errors)


def accuracy(layouts: int) -> None:
    heading("Signals", "Elevation", "Exactly right", "Found", "Further tracks", "Worst error")
    for name, waveforms in SIGNALS.items():
        scores: dict[str, list[tuple[int, int, float]]] = {label: [] for label in ELEVATIONS}
        for seed in range(layouts):
            transmitters, gains, samples = station(seed, waveforms)
            for label, elevation_deg in ELEVATIONS.items():
                results = bands.scan(bands.circle(elevation_deg), samples, RATE_HZ)
                scores[label].append(scored(transmitters, gains, results))
        for label, own in scores.items():
            found, further, worst_deg = np.array(own).T
            right = np.count_nonzero((found == COUNT) & (further == 0))
            cells = f"{right} of {layouts}", f"{found.sum():.0f} of {COUNT * layouts}"
            row(name, label, *cells, f"{further.sum():.0f}", f"{worst_deg.max():.2f}°")


def empty_band(seconds: int) -> None:
    rng, pipeline = np.random.default_rng(0), Pipeline(bands.scan_spec(bands.circle(), RATE_HZ))
    offset, results = 3 * bands.gaussian(rng, 5), []
    for _ in range(10 * seconds):
        results += pipeline.push(bands.gaussian(rng, round(RATE_HZ / 10), 5) + offset)
    detections = sum(len(result.estimate.detections) for result in results)
    tracks = {track.id for result in results for track in result.tracks}
    heading("Empty band", "Windows", "Detections", "Tracks")
    row(f"{seconds} s", len(results), detections, len(tracks))


def stage_loads(samples: Any, elevation_deg: float | None, loops: int) -> Iterator[float]:
    """Each stage's processor time over the samples' duration, once it is warm."""
    spec = bands.scan_spec(bands.circle(elevation_deg), RATE_HZ)
    windower, estimator, tracker = Windower(spec), estimator_for(spec), tracker_for(spec)
    spent = np.zeros((loops + 1, 3))
    for loop, seconds in enumerate(spent):
        marks = [time.process_time()]
        windows = windower.push(Block(loop * len(samples), samples))
        marks.append(time.process_time())
        findings = [estimator.examine(window) for window in windows]
        marks.append(time.process_time())
        for each in findings:
            tracker.follow(each)
        seconds[:] = np.diff([*marks, time.process_time()])
    yield from spent[1:].mean(axis=0) * RATE_HZ / len(samples)


def looped(path: Path, samples: Any, loops: int) -> Path:
    with path.open("wb") as file:
        for _ in range(loops):
            samples.tofile(file)
    return path


def command(path: Path, elevation_deg: float | None) -> list[Any]:
    words = ["run", path, "--format=cf32", "--channels=5", "--scan", "--out=-", "--log-level=error"]
    words += [f"--sample-rate={RATE_HZ}", f"--centre-frequency={bands.CENTRE_HZ}"]
    words += [f"--circle-m={0.35 * bands.WAVELENGTH_M}", *["--elevation=0"] * (elevation_deg == 0)]
    return [*COMMAND, *words]


def processor_s(tree: Path, path: Path) -> float:
    """User and system time of a replay by the code in `tree`, summed over all its processes."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    environment = os.environ | {"PYTHONPATH": str(tree.resolve())}
    subprocess.run(command(path, 0.0), stdout=subprocess.DEVNULL, env=environment, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def against(other: Path, loops: int, turns: int) -> None:
    """The two take turns. A replay of one loop gives what is spent on starting."""
    trees, samples = (Path(__file__).parent.parent, other), station(0)[2]
    with tempfile.TemporaryDirectory() as folder:
        paths = [looped(Path(folder, f"{count}.cf32"), samples, count) for count in (1, loops)]
        for tree in trees:  # which may have to compile
            processor_s(tree, paths[0])
        spent = [[[processor_s(t, path) for t in trees] for path in paths] for _ in range(turns)]
    brief, whole = np.array(spent).swapaxes(0, 1)
    further = (whole - brief) / ((loops - 1) * len(samples) / RATE_HZ)
    heading("Processor time", "This, s", "The other, s", "Ratio", "Its range over the turns")
    for name, each in (f"A replay of {loops} s", whole), ("Each further second", further):
        ours, theirs, ratios = *np.median(each, axis=0), each[:, 0] / each[:, 1]
        cells = (f"{value:.2f}" for value in (ours, theirs, np.median(ratios)))
        row(name, *cells, f"{ratios.min():.2f} to {ratios.max():.2f}")


def through_nodes(path: Path, elevation_deg: float | None) -> float:
    """Samples a second in a replay on two cores, from the first record to the last."""
    with subprocess.Popen(command(path, elevation_deg), stdout=subprocess.PIPE) as run:
        assert run.stdout is not None
        arrivals = [time.perf_counter() for _ in run.stdout]
    if run.returncode:
        raise SystemExit("the run failed")
    hop = bands.scan_spec(bands.circle(), RATE_HZ).plan.hop_samples
    return (len(arrivals) - 1) * hop / (arrivals[-1] - arrivals[0])


def speed(loops: int) -> None:
    heading("Elevation", "Window, cores", "Estimate", "Track", "Replay through the nodes, MS/s")
    samples = station(0)[2]
    with tempfile.TemporaryDirectory() as folder:
        path = looped(Path(folder, "band.cf32"), samples, loops)
        for label, elevation_deg in ELEVATIONS.items():
            loads = [f"{load:.2f}" for load in stage_loads(samples, elevation_deg, loops)]
            row(label, *loads, f"{through_nodes(path, elevation_deg) / 1e6:.2f}")


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer windows, rougher figures")
    parser.add_argument("--against", type=Path, help="only compare processor time with a checkout")
    arguments = parser.parse_args(argv)
    quick = arguments.quick
    if (other := arguments.against) is not None:
        if not (other / "nodes" / "__main__.py").is_file():
            parser.error(f"{other} holds no nodes/__main__.py: give the root of a checkout")
        against(other, *((5, 1) if quick else (20, 3)))
        return
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    warnings.simplefilter("ignore", ProblemWarning)
    with threadpool_limits(1):
        speed(3 if quick else 8)
        print()
        accuracy(1 if quick else 4)
        print()
        empty_band(3 if quick else 60)


if __name__ == "__main__":
    main()
