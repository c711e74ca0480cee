"""The tracker's constants for one stream. Its unit of time is the hop between windows."""

import math
from dataclasses import dataclass

from pipeline.spec import StreamSpec, tune
from pipeline.types import DECISIVE

_LARGEST_JUMP_DEG = 5.0
_SPEECH_PAUSE_S = 1.5
_LONGEST_RHYTHM_S, _LONGEST_RHYTHM_WINDOWS = 15.0, 50  # whichever is longer


@dataclass(frozen=True, slots=True)
class Rules:
    hop_s: float  # in samples where the rate is unknown
    overlap: float  # window ÷ hop, at least 1: how many windows share an error
    beamwidth_deg: float  # at broadside; closer sources may give one detection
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

    @classmethod
    def of(cls, spec: StreamSpec) -> "Rules":
        plan, settings = spec.plan, spec.tracker
        overlap, detectable = plan.overlap, -math.log(spec.estimator.false_alarm)
        wavenumber = float(tune(spec).wavenumbers.mean())
        beamwidth_deg = min(math.degrees(1 / (spec.array.aperture * wavenumber)), 60.0)
        sector = spec.array.sector(wavenumber)
        given_coast_s = settings.coast_s
        return cls(
            hop_s=plan.hop_s,
            overlap=overlap,
            beamwidth_deg=beamwidth_deg,
            jump_deg=min(beamwidth_deg / 3, _LARGEST_JUMP_DEG),
            detectable=detectable,
            decisive=DECISIVE * detectable,
            counts_hits=settings.confirm_windows is not None,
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
            wraps=not plan.wideband and sector.periodic and not sector.aliased,
        )

    def resolution_deg(self, angle_deg: float) -> float:
        """The beamwidth toward an angle: it widens as 1/cos θ."""
        return self.beamwidth_deg / max(math.cos(math.radians(angle_deg)), 0.3)


def _coast_hops(spec: StreamSpec, overlap: float) -> float:
    """Long enough for a fade, or a pause in speech; short enough that tracks end soon."""
    if spec.plan.wideband:
        return max(3 * overlap, min(_SPEECH_PAUSE_S / spec.plan.hop_s, 100 * overlap))
    half_second_hops = 0.5 / spec.plan.hop_s if spec.sample_rate_hz else 0.0
    return max(12 + 3 * overlap, min(half_second_hops, 30 * overlap))
