"""Exact scores: each source's image goes through the beams that were made from the mixture."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pipeline import StreamSpec
from pipeline.array.directions import apart_deg, unit_vectors
from pipeline.separation.context import Design, design_beams
from pipeline.separation.looks import Look
from pipeline.separation.separator import Piece, Progress, Separator
from pipeline.types import Block, Result

OWN_TRACK_DEG = 12.0


class Scene(NamedTuple):
    spec: StreamSpec
    images: np.ndarray  # (sources, samples, sensors): what the array hears of each source alone
    noise: np.ndarray  # (samples, sensors)
    angles_deg: np.ndarray  # (sources, samples)

    @property
    def mixture(self) -> np.ndarray:
        return self.images.sum(axis=0) + self.noise


class Score(NamedTuple):
    sir_db: float  # the wanted source over the others, in the output
    distortion_db: float  # the wanted source's change from the reference, over the reference
    level_db: float  # the wanted source over the reference
    written: float  # the share of its energy that lies within its files


def steps(
    spec: StreamSpec, samples: np.ndarray | Iterable[Block], results: Iterable[Result], **options
) -> list[Progress]:
    separator = Separator(spec, **options)
    for block in [Block(0, samples)] if isinstance(samples, np.ndarray) else samples:
        separator.push(block)
    for result in results:
        separator.follow(result)
    separator.end_samples()
    separator.end_results()
    return list(iter(separator.step, None))


def separated(
    spec: StreamSpec,
    blocks: Iterable[Block],
    results: Iterable[Result],
    design: Design = design_beams,
    prompt: bool = False,
) -> list[Piece]:
    made = steps(spec, blocks, results, design=design, prompt=prompt)
    return [piece for progress in made for piece in progress.pieces]


def beams(
    spec: StreamSpec,
    samples: np.ndarray,
    results: Iterable[Result],
    looks: Sequence[Look],
    prompt: bool = False,
) -> list[np.ndarray]:
    made = steps(spec, samples, results, looks=looks, tracks=False, prompt=prompt)
    pieces = [piece for progress in made for piece in progress.beams]
    return [joined(pieces, [number], len(samples)) for number in range(1, len(looks) + 1)]


def parts(scene: Scene, results: Sequence[Result], prompt: bool = False) -> list[list[Piece]]:
    """What each image contributes to the pieces of the mixture."""
    designs = []

    def noted(*given):
        designs.append(design_beams(*given))
        return designs[-1]

    def through(image):
        again = iter(designs)
        return separated(scene.spec, [Block(0, image)], results, lambda *_: next(again), prompt)

    separated(scene.spec, [Block(0, scene.mixture)], results, noted, prompt)
    return [through(image) for image in scene.images]


def joined(pieces: Iterable[Piece], track_ids: Sequence[int], length: int) -> np.ndarray:
    """One signal from several tracks' pieces. Where they overlap, the first track's is kept."""
    own = [piece for each in reversed(track_ids) for piece in pieces if piece.track_id == each]
    signal = np.zeros(length, own[0].samples.dtype if own else float)
    for piece in own:
        signal[piece.start : piece.start + len(piece.samples)] = piece.samples
    return signal


def tracks_of(angles_deg: np.ndarray, results: Sequence[Result]) -> list[int]:
    """The ids that mostly follow a source with these angles, the most often seen first."""
    errors = {}
    for (span, *_), tracks in results:
        truth = unit_vectors(angles_deg[(span.start + span.end) // 2])
        for track in (track for track in tracks if not track.coasting):
            errors.setdefault(track.id, []).append(apart_deg(truth, unit_vectors(track.angle_deg)))
    own = [each for each in errors if np.median(errors[each]) < OWN_TRACK_DEG]
    return sorted(own, key=lambda each: -len(errors[each]))


def delay_and_sum(spec: StreamSpec, samples: np.ndarray, angles_deg: np.ndarray) -> np.ndarray:
    """Steered at the truth in each sample, with the phase of the array's centroid."""
    points = spec.array.points - spec.array.points.mean(axis=0)
    paths = unit_vectors(angles_deg) @ points.T
    if not spec.real:
        return (samples * np.exp(-2j * np.pi * paths)).mean(axis=1)
    delays = paths / spec.array.speed_m_s * spec.sample_rate_hz
    return np.mean([delayed(x, by) for x, by in zip(samples.T, delays.T, strict=True)], axis=0)


def delayed(signal: np.ndarray, delays: np.ndarray, oversampling: int = 16) -> np.ndarray:
    """signal(t − delays(t)), circularly, for delays in samples."""
    if not np.ptp(delays):
        turns = np.fft.rfftfreq(len(signal)) * delays[0]
        return np.fft.irfft(np.fft.rfft(signal) * np.exp(-2j * np.pi * turns), len(signal))
    fine = np.fft.irfft(np.fft.rfft(signal), oversampling * len(signal)) * oversampling
    places = (np.arange(len(signal)) - delays) * oversampling
    before, onward = np.floor(places).astype(int), places % 1
    return fine[before % len(fine)] * (1 - onward) + fine[(before + 1) % len(fine)] * onward


def score(outputs: np.ndarray, source: int, reference: np.ndarray) -> Score:
    """From one output's parts (sources, samples), over the samples that were written."""
    written = outputs.any(axis=0)
    wanted, others = outputs[source], outputs.sum(axis=0) - outputs[source]
    whole, inside = _energy(reference), _energy(reference[written])
    ratios = (
        _energy(wanted) / _energy(others),
        _energy((wanted - reference)[written]) / inside,
        _energy(wanted) / inside,
    )
    return Score(*(10 * np.log10(ratios)), inside / whole)


def scores(
    scene: Scene, results: Sequence[Result], prompt: bool = False
) -> list[tuple[Score, Score]]:
    """Ours and delay-and-sum's, for each source. The reference is its image by delay-and-sum."""
    pieces, found = parts(scene, results, prompt), []
    for source, angles_deg in enumerate(scene.angles_deg):
        ids = tracks_of(angles_deg, results)
        ours = np.array([joined(each, ids, len(angles_deg)) for each in pieces])
        plain = np.array([delay_and_sum(scene.spec, image, angles_deg) for image in scene.images])
        found.append((score(ours, source, plain[source]), score(plain, source, plain[source])))
    return found


def _energy(signal: np.ndarray) -> float:
    return float(np.sum(np.abs(signal.astype(complex)) ** 2)) + 1e-30
