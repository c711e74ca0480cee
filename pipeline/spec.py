"""One stream's complete description: enough to build any of its stages, in any process."""

from dataclasses import dataclass, field

from pipeline.array.calibration import Calibration
from pipeline.array.geometry import LinearArray
from pipeline.estimation.settings import EstimatorSettings
from pipeline.tracking.settings import TrackerSettings


@dataclass(frozen=True)
class StreamSpec:
    """Plain values only, so that it can be compared, stored and sent as it is."""

    array: LinearArray
    window: int | None = None  # snapshots, or transform frames when wideband; None: automatic
    hop: int | None = None
    sample_rate_hz: float | None = None  # None: time is counted in samples
    real: bool = False  # the samples are real (sound pressure, say) and not IQ
    frequency_hz: float | None = None  # the carrier, or the tone in real samples
    centre_hz: float | None = None  # what 0 Hz in IQ samples stands for, at the stream's start
    band_hz: tuple[float, float] | None = None
    frame: int | None = None  # samples per transform frame when wideband; None: automatic
    calibration: Calibration | None = None
    estimator: EstimatorSettings = field(default_factory=EstimatorSettings)
    tracker: TrackerSettings = field(default_factory=TrackerSettings)
