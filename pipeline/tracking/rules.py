"""The tracker's constants for one stream. Its unit of time is the hop between windows."""

import math
from dataclasses import dataclass

from pipeline.array.geometry import LinearArray
from pipeline.array.spatial import Array
from pipeline.spec import StreamSpec, tune
from pipeline.tracking.arcs import Line, Ring
from pipeline.tracking.space import Space
from pipeline.tracking.sphere import Sphere
from pipeline.types import DECISIVE
from pipeline.waves import Limits

_LARGEST_JUMP_DEG = 5.0
_WIDEST_BEAM_DEG = 60.0  # taken for any array that is shorter than about a wavelength
# Coasting lasts for a pause in speech, or for a narrowband fade, within these numbers of windows.
_SPEECH_PAUSE_S, _PAUSE_WINDOWS = 1.5, (2, 100)
_FADE_S, _FADE_WINDOWS = 0.5, (3, 30)
_FADE_HOPS = 12  # added to the least
_LONGEST_RHYTHM_S, _LONGEST_RHYTHM_WINDOWS = 15.0, 50  # whichever is longer


@dataclass(frozen=True, slots=True)
class Rules:
    hop_s: float  # in samples where the rate is unknown
    overlap: float  # window ÷ hop, at least 1: how many windows share an error
    space: Space
    jump_deg: float  # how far a manoeuvre may take a source from its prediction in one hop
    detectable: float  # the evidence of a detection: −ln of the false-alarm rate
    decisive: float  # the score that confirms a track
    confirm_hits: float  # the detections that confirm it where their evidence is not used
    counts_hits: bool  # the user set that number
    coast_hops: float
    rhythm_hops: float  # the longest silence that can be part of a source's rhythm
    strict_coast: bool  # the user set the coasting time, so no track outlives it across a gap
    reverberant: bool  # sound in a room: sources pause, vary in power and have reflections
    wraps: bool  # the array sees +90° and −90° as nearly one direction
    range_m: Limits = None  # those that are searched
    speeds_m_s: Limits = None

    @classmethod
    def of(cls, spec: StreamSpec) -> "Rules":
        plan, settings = spec.plan, spec.tracker
        overlap, detectable = plan.overlap, -math.log(spec.estimator.false_alarm)
        array, wavenumbers = spec.array, tune(spec).wavenumbers
        wavenumber = float(wavenumbers.mean())
        beamwidth_deg = min(math.degrees(1 / (array.aperture * wavenumber)), _WIDEST_BEAM_DEG)
        sector = array.sector(wavenumber) if isinstance(array, LinearArray) else None
        given_coast_s = settings.coast_s
        return cls(
            hop_s=plan.hop_s,
            overlap=overlap,
            space=_space(array, float(wavenumbers.max()), beamwidth_deg),
            jump_deg=min(beamwidth_deg / 3, _LARGEST_JUMP_DEG),
            detectable=detectable,
            decisive=DECISIVE * detectable,
            counts_hits=settings.confirm_windows is not None,
            # One event can show in ρ overlapped windows, so a track needs about 1.5ρ + 1.
            confirm_hits=settings.confirm_windows or math.ceil(1.5 * overlap + 0.9),
            coast_hops=_coast_hops(spec, overlap)
            if given_coast_s is None
            else given_coast_s / plan.hop_s,
            strict_coast=given_coast_s is not None,
            rhythm_hops=max(
                _LONGEST_RHYTHM_S / plan.hop_s if spec.sample_rate_hz else 0.0,
                _LONGEST_RHYTHM_WINDOWS * overlap,
            ),
            reverberant=plan.wideband,
            wraps=bool(not plan.wideband and sector and sector.periodic and not sector.aliased),
            range_m=spec.range_m,
            speeds_m_s=spec.speeds_m_s,
        )


def _space(array: Array, highest_wavenumber: float, beamwidth_deg: float) -> Space:
    if isinstance(array, LinearArray):
        return Line(beamwidth_deg)
    region, side = array.region(highest_wavenumber), array.mirror(highest_wavenumber)
    normal = None if side is None else side.tolist()
    elevations_deg = array.elevation_deg or (-90.0, 90.0)
    if region.axes == 1:
        return Ring(region, elevations_deg[0], normal, beamwidth_deg)
    return Sphere(region, elevations_deg, normal, beamwidth_deg)


def _coast_hops(spec: StreamSpec, overlap: float) -> float:
    """Long enough for a fade, or a pause in speech; short enough that tracks end soon."""
    if spec.plan.wideband:
        least, most = _PAUSE_WINDOWS
        return max(least * overlap, min(_SPEECH_PAUSE_S / spec.plan.hop_s, most * overlap))
    least, most = _FADE_WINDOWS
    fade_hops = _FADE_S / spec.plan.hop_s if spec.sample_rate_hz else 0.0
    return max(_FADE_HOPS + least * overlap, min(fade_hops, most * overlap))
