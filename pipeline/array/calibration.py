"""Per-channel gain, phase and delay: measured from one known source, and taken out again."""

import math
from dataclasses import dataclass

import numpy as np

from pipeline.errors import InputError
from pipeline.types import Complex, Real

MAX_GAIN_DB = 120.0
MAX_DELAY_S = 10.0


@dataclass(frozen=True)
class Calibration:
    """Channel m responds with 10^(gain/20)·exp(i·phase)·exp(−2πi·f·delay) at baseband f."""

    gain_db: tuple[float, ...]
    phase_deg: tuple[float, ...]
    delay_s: tuple[float, ...]

    def __post_init__(self) -> None:
        limits = {"gain_db": MAX_GAIN_DB, "phase_deg": math.inf, "delay_s": MAX_DELAY_S}
        for name, limit in limits.items():
            values = tuple(float(value) for value in getattr(self, name))
            object.__setattr__(self, name, values)
            if not all(abs(value) < limit for value in values):
                wanted = "finite numbers" if limit == math.inf else f"numbers within ±{limit:g}"
                raise InputError(f"the calibration's {name} is out of range: give {wanted}")
        if not 0 < self.channels == len(self.phase_deg) == len(self.delay_s):
            raise InputError(
                f"the calibration has {self.channels} gains, {len(self.phase_deg)} phases and "
                f"{len(self.delay_s)} delays: give one of each for every channel"
            )

    @property
    def channels(self) -> int:
        return len(self.gain_db)

    def response(self, baseband_hz: Real) -> Complex:
        """The channels' complex gains (B, M) at frequencies (B,) in the samples."""
        phases = np.radians(self.phase_deg) - 2 * np.pi * np.outer(baseband_hz, self.delay_s)
        return 10 ** (np.array(self.gain_db) / 20) * np.exp(1j * phases)
