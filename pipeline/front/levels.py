"""How strong a stream has been: in all of its samples, and within the band that is used."""

import math
from dataclasses import dataclass


@dataclass
class Levels:
    """Sums of squares, and how many values (of one channel and one instant) each is over."""

    input_energy: float = 0.0
    input_values: int = 0
    band_energy: float = 0.0
    band_values: int = 0

    def __add__(self, other: "Levels") -> "Levels":
        return Levels(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def in_db(self) -> dict[str, float]:
        """Mean powers over one input unit squared. That of silence is left out."""
        powers = {
            "input_level_db": self.input_energy / max(self.input_values, 1),
            "band_level_db": self.band_energy / max(self.band_values, 1),
        }
        return {key: round(10 * math.log10(p), 1) for key, p in powers.items() if 0 < p < math.inf}
