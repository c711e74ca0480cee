"""How often the array monitor names a fault that is there, and one that is not.

A trial counts if any of its windows is flagged. The rooms are those of `benchmarks.rooms`.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from benchmarks import rooms
from benchmarks.timing import heading, quick_mode, row
from pipeline import LinearArray, StreamSpec, array_of
from pipeline.diagnosis.monitor import ArrayMonitor
from pipeline.front.windower import Windower
from pipeline.problems import Problem, read_flags
from pipeline.types import Block

SIZES, WINDOW, WINDOWS = (3, 4, 5, 6, 8, 16), 64, 12
SOUND = {  # sources, coherent echoes, gain error in dB, phase error in degrees
    "noise alone": (0, 0, 0, 0),
    "three sources": (3, 0, 0, 0),
    "errors of 1.5 dB and 20°": (1, 0, 1.5, 20),
    "one echo, errors of 1 dB and 10°": (1, 1, 1, 10),
    "two echoes": (1, 2, 0, 0),
}
FAULTS = ("unknown phases", "one inverted", "two swapped", "one only hisses")
MICROPHONES = {
    "2 × 6 cm": LinearArray.uniform(2, 0.06).points,
    **rooms.ARRAYS,
    "16 × 3 cm": LinearArray.uniform(16, 0.03).points,
}


def radio_scene(rng, response_to, sources, echoes, gain_db, phase_deg):
    """Signals of 0 to 30 dB, and noise whose levels are 1 dB apart.

    `response_to(count)` draws that many directions, and gives the array's response (M, count).
    """

    def gaussian(columns):
        return rng.standard_normal((WINDOW * WINDOWS, 2 * columns)).view(complex) / np.sqrt(2)

    signals = gaussian(sources) * 10 ** rng.uniform(0, 1.5)
    reflections = rng.uniform(0.4, 1, echoes) * np.exp(2j * np.pi * rng.random(echoes))
    signals = np.hstack([signals, *(signals[:, :1] * each for each in reflections)])
    response = response_to(sources + echoes)
    sensors = len(response)
    gains, phases, floors = rng.standard_normal((3, sensors))
    errors = 10 ** (gain_db * gains / 20) * np.exp(1j * np.radians(phase_deg * phases))
    return signals @ response.T * errors, gaussian(sensors) * 10 ** (floors / 20)


def spoil(rng, fault, signals):
    """Put the fault into `signals`, and give the problem that names it."""
    first, second = rng.choice(signals.shape[1], 2, replace=False).tolist()
    if fault == "unknown phases":
        signals *= np.exp(2j * np.pi * rng.random(signals.shape[1]))
        return Problem("no-direction")
    if fault == "one inverted":
        signals[:, first] *= -1
        return Problem("inverted-channel", (first,))
    if fault == "two swapped":
        signals[:, [first, second]] = signals[:, [second, first]]
        return Problem("channel-order", tuple(sorted((first, second))))
    signals[:, first] = 0
    return Problem("unrelated-channel", (first,))


def told(spec, samples):
    windower, monitor = Windower(spec), ArrayMonitor(spec)
    spans = [monitor.check(window).span for window in windower.push(Block(0, samples))]
    found = {problem for span in spans for problem in read_flags(span.flags)[1]}
    return {problem for problem in found if problem.code != "dead-channel"}  # the front end's


def shares(outcomes):
    """From pairs of what was told and the right problem: told, and in brackets rightly named."""
    cell = f"{np.mean([bool(found) for found, _ in outcomes]):.1%}".replace(".0", "")
    named = [right in found for found, right in outcomes if right]
    return f"{cell} ({np.mean(named):.0%})" if named else cell


def radio_trial(kind, sensors, seed):
    rng = np.random.default_rng([sensors, seed])
    array = LinearArray.uniform(sensors)
    signals, noise = radio_scene(
        rng,
        lambda count: array.steering(rng.uniform(-60, 60, count)),
        *SOUND.get(kind, (1, 0, 1, 8)),
    )
    right = spoil(rng, kind, signals) if kind in FAULTS else None
    return told(StreamSpec(array, WINDOW, WINDOW), signals + noise), right


def room_trial(kind, scene, seed):
    rng, samples = np.random.default_rng(seed), scene.samples.copy()
    right = spoil(rng, kind, samples) if kind in FAULTS else None
    samples += 0.05 * samples.std() * rng.standard_normal(samples.shape)
    array = array_of(scene.positions_m, rooms.SPEED_M_S)
    return told(StreamSpec(array, sample_rate_hz=rooms.RATE_HZ, real=True), samples), right


def main(argv: Sequence[str] | None = None) -> None:
    trials, seeds = (20, 1) if quick_mode(__doc__, argv) else (200, 3)
    heading("narrowband", *(f"{sensors} elements" for sensors in SIZES))
    for kind in (*SOUND, *FAULTS):
        row(kind, *(shares([radio_trial(kind, m, seed) for seed in range(trials)]) for m in SIZES))
    print()
    heading("rooms", "no fault", *FAULTS[1:])
    for name, positions_m in MICROPHONES.items():
        cases = itertools.product(range(seeds), (0.2, 0.4), (1, 2, 3))
        scenes = [rooms.room_scene(seed, positions_m, *room) for seed, *room in cases]
        cells = [
            shares([room_trial(kind, scene, seed) for seed, scene in enumerate(scenes)])
            for kind in ("no fault", *FAULTS[1:])
        ]
        row(name, *cells)


if __name__ == "__main__":
    main()
