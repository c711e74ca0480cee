"""Per-channel gain, phase and delay: measured from one known source, and taken out again."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Calibration:
    """Channel m responds with 10^(gain/20)·exp(i·phase)·exp(−2πi·f·delay) at baseband f."""

    gain_db: tuple[float, ...]
    phase_deg: tuple[float, ...]
    delay_s: tuple[float, ...]
