"""Range and speed: errors over their Cramér-Rao bounds, and faults in random scenes."""

import argparse
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.scenes import acoustics
from benchmarks.scenes.near import RATE_HZ, SHAPES, SPEED_M_S, earthquake, places, scene
from benchmarks.timing import duration, heading, row
from pipeline import LinearArray, SpatialArray, StreamSpec
from pipeline.array.directions import apart_deg, unit_vectors, wrapped_deg
from pipeline.estimation.estimator import Estimator
from pipeline.front.windower import Windower
from pipeline.metrics.crb import near_crb
from pipeline.spec import fitted
from pipeline.types import AnyDetection, Block, Estimate

KINDS = {"narrowband": False, "wideband": True}
MICROPHONES = {
    "ring of 6, 9 cm": SpatialArray.circle(6, 0.046, SPEED_M_S),
    "line of 4, 15 cm": LinearArray((-0.075, -0.025, 0.025, 0.075), SPEED_M_S),
    "line of 8, 56 cm": LinearArray(tuple(0.08 * (np.arange(8) - 3.5)), SPEED_M_S),
}
FAR = 1e5  # array lengths
SURE = 3.5  # stated standard deviations


def estimates(spec: StreamSpec, samples: np.ndarray) -> Iterator[tuple[Estimate, float]]:
    """Each window's, with the CPU seconds that it took."""
    estimator, windower = Estimator(spec), Windower(spec)
    for window in windower.push(Block(0, samples)) + windower.finish():
        began = time.process_time()
        yield estimator.estimate(window), time.process_time() - began


def matched(estimate: Estimate, places_m: np.ndarray, deg: float) -> dict[int, tuple]:
    """By source: the nearest detection within so many degrees, and how far off it is."""
    seen: Sequence[AnyDetection] = estimate.detections
    ways = np.reshape([unit_vectors(d.angle_deg, d.elevation_deg or 0.0) for d in seen], (-1, 3))
    offs = enumerate(apart_deg(places_m[:, None], ways))
    return {k: (seen[off.argmin()], off.min()) for k, off in offs if off.min(initial=180) < deg}


def rms(values: Sequence[float]) -> str:
    return f"{np.sqrt(np.mean(np.square(values))):.2f}" if len(values) else "–"


def bounds(scenes: int) -> None:
    """Two sources of equal power at 1 to 3 array lengths, on a faultless array."""
    levels_db = 0, 10, 20
    heading("Array", "Band", *(f"{each} dB" for each in levels_db), "Each window", "With no range")
    for (kind, wideband), (name, array) in product(KINDS.items(), SHAPES.items()):
        cells, seconds, plain = [], [], []
        for snr_db in levels_db:
            of_direction, of_range = [], []
            for seed in range(scenes if wideband else 3 * scenes):
                rng = np.random.default_rng([seed, snr_db])
                places_m = places(rng, array, rng.uniform(1, 3, 2))
                own = scene(rng, array, wideband, places_m, np.full(2, snr_db), windows=12)
                least_deg, least_m = near_crb(array, places_m, own.energy, own.wavenumbers)
                for estimate, taken in estimates(own.spec, own.samples):
                    seconds.append(taken)
                    for k, (seen, off_deg) in matched(estimate, places_m, 8).items():
                        off_m = (seen.range_m or np.nan) - np.linalg.norm(places_m[k])
                        of_direction.append(off_deg / least_deg[k])
                        of_range += [off_m / least_m[k]] * (not seen.far)
            cells.append(f"{rms(of_direction)}, {rms(of_range)}")
            far = scene(rng, array, wideband, FAR * places_m, np.full(2, snr_db), windows=8)
            plain += [each[1] for each in estimates(replace(far.spec, range_m=None), far.samples)]
        row(name, kind, *cells, duration(np.median(seconds)), duration(np.median(plain)))


class Tally:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.errors: list[float] = []  # of the ranges given, as shares

    def add(self, estimate: Estimate, places_m: np.ndarray, deg: float) -> None:
        counts, found = self.counts, matched(estimate, places_m, deg)
        counts.update(windows=1, sources=len(places_m), missed=len(places_m) - len(found))
        counts["ghosts"] += len(estimate.detections) > len(found)
        counts["warned"] += bool(estimate.span.flags)
        counts["solved"] += estimate.solver.status == "solved"
        for k, (seen, _) in found.items():
            range_m = float(np.linalg.norm(places_m[k]))
            counts["far" if range_m > 1e3 else "near"] += 1
            if seen.far:
                counts["false far"] += range_m < seen.beyond_m
            elif range_m > 1e3:
                counts["false near"] += 1
            else:
                self.errors.append(abs(seen.range_m / range_m - 1))
                counts["wrong"] += self.errors[-1] * seen.range_m > SURE * seen.range_std_m

    def share(self, part: str, whole: str) -> str:
        return f"{self.counts[part] / self.counts[whole]:.1%}" if self.counts[whole] else "–"

    def row(self, *names: str) -> None:
        wholes = {"ghosts": "windows", "missed": "sources", "wrong": "near", "false far": "near"}
        wholes |= {"false near": "far", "warned": "windows", "solved": "windows"}
        given = f"{len(self.errors) / self.counts['near']:.0%}", f"{np.median(self.errors):.1%}"
        row(*names, self.counts["windows"], *given, *(self.share(*each) for each in wholes.items()))


def faults(scenes: int) -> None:
    """One to three sources of 0 to 20 dB, each far or at 0.8 to 5 array lengths, on the arrays of
    the sweep; and one or two sounds at 0.25 to 2 m in rooms."""
    given = "Windows", "Given a range", "Median error", "Ghosts", "Missed", "Wrong range"
    heading("Scenes", "Array", *given, "False far", "False near", "Warned", "Certified")
    for (kind, wideband), errors in product(KINDS.items(), (0, 1)):
        tally = Tally()
        for seed, array in product(range(scenes if wideband else 5 * scenes), SHAPES.values()):
            rng = np.random.default_rng([seed, array.sensors, errors])
            count = rng.integers(1, 4)
            lengths = np.where(rng.random(count) < 0.35, FAR, 0.8 * 6.25 ** rng.random(count))
            places_m, snrs_db = places(rng, array, lengths), rng.uniform(0, 20, count)
            own = scene(rng, array, wideband, places_m, snrs_db, errors=errors)
            for estimate, _ in estimates(own.spec, own.samples):
                tally.add(estimate, places_m, 10)
        tally.row(kind, "errors of 0.5 dB and 5°" if errors else "faultless")
    for name, array in MICROPHONES.items():
        tally, spec = Tally(), StreamSpec(array, None, None, RATE_HZ, True, range_m=(0.2, 10))
        for seed in range(scenes):
            places_m, samples = in_a_room(np.random.default_rng([seed, 7]), array)
            for estimate, _ in estimates(spec, samples):
                tally.add(estimate, places_m, 15)
        tally.row("rooms", name)


def in_a_room(rng: np.random.Generator, array: LinearArray | SpatialArray) -> tuple:
    """Talkers or machines, with an RT60 of 0.25 to 0.6 s and channels of 0.5 dB and 4 µs rms."""
    ranges_m = np.exp(rng.uniform(np.log(max(0.25, array.aperture)), np.log(2), rng.integers(1, 3)))
    places_m = places(rng, array, ranges_m / array.aperture) * (1, 1, 0.6)
    size_m, centre_m = (
        rng.uniform((5.5, 5.5, 3), (8, 7, 4)),
        rng.uniform((2.5, 2.5, 1), (3, 3, 1.5)),
    )
    room, length = acoustics.Room(size_m, centre_m, rng.uniform(0.25, 0.6)), 24_000
    samples = 0.03 * rng.standard_normal((length, array.sensors))
    for place_m in places_m:
        talks = rng.random() < 0.7
        sound = acoustics.speech(rng, length, RATE_HZ) if talks else rng.standard_normal(length)
        samples += acoustics.heard(sound, place_m, array.points, RATE_HZ, room)
    gains = 10 ** (rng.normal(0, 0.5, array.sensors) / 20)
    return places_m, gains * acoustics.delayed(samples, rng.normal(0, 0.06, array.sensors))


def speeds(scenes: int) -> None:
    """One arrival on 5 to 13 stations, with --speed 2000:9000, and then with no speed."""
    told = "too-slow", "too-fast", "unknown-speed"
    given = "Found", "Median error", "Error ÷ stated", "Ghosts"
    heading("Speed, m/s", "Relief", *given, *(f"`{each}`" for each in told))
    cases = (2000, 9000, 0), (2000, 9000, 0.03), (12e3, 3e4, 0), (1200, 1800, 0), (340, 800, 0)
    for low, high, relief in cases:
        counts, errors = Counter(), defaultdict(list)
        for seed in range(2 * scenes):
            rng = np.random.default_rng([seed, round(low)])
            speed_m_s = low * (high / low) ** rng.random()
            points, angle_deg, samples = earthquake(rng, speed_m_s, rng.integers(5, 14), relief)
            untold = StreamSpec(
                SpatialArray(points, SPEED_M_S), None, None, 100, True, band_hz=(1, 8)
            )
            events = set()
            for changes in {"speeds_m_s": (2000, 9000)}, {"speed_assumed": True}:
                spec = fitted(replace(untold, **changes), len(samples))
                for estimate, _ in estimates(spec, samples):
                    events.update(estimate.span.flags)
                    for seen in estimate.detections if spec.speeds_m_s else ():
                        off = seen.speed_m_s / speed_m_s - 1
                        if abs(off) > 0.3 or abs(wrapped_deg(seen.angle_deg - angle_deg)) > 20:
                            events.add("ghost")
                            continue
                        events.add("found")
                        errors["share"].append(abs(off))
                        errors["stated"].append(off * seen.speed_m_s / seen.speed_std_m_s)
            counts.update(events)
        found, *rest = (f"{counts[each] / (2 * scenes):.0%}" for each in ("found", "ghost", *told))
        median = f"{np.median(errors['share']):.1%}" if errors else "–"
        row(
            f"{low:,.0f} to {high:,.0f}",
            f"{relief:.0%}",
            found,
            median,
            rms(errors["stated"]),
            *rest,
        )


TABLES: dict[str, Callable[[int], None]] = {"bounds": bounds, "faults": faults, "speeds": speeds}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", choices=TABLES, help="only this one")
    parser.add_argument("--quick", action="store_true", help="fewer scenes, rougher figures")
    given = parser.parse_args(argv)
    with threadpool_limits(1):
        for name in [given.table] if given.table else TABLES:
            TABLES[name](2 if given.quick else 20)
            print()


if __name__ == "__main__":
    main()
