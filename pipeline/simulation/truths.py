"""A source as the truth gives it at one time."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class TrueSource(NamedTuple):
    id: int  # its place in the scenario, from 1
    angle_deg: float
    snr_db: float  # per element, over the noise at that time

    @property
    def elevation_deg(self) -> None:
        return None

    @property
    def details(self) -> Mapping[str, float]:
        """Its `range_m`, its `speed_m_s`, and its place under the keys of a fix, if it has them."""
        return {}


class ExtendedTrueSource(NamedTuple):
    """A `TrueSource` at an array that is not a line."""

    id: int
    angle_deg: float
    snr_db: float
    elevation_deg: float

    @property
    def details(self) -> Mapping[str, float]:
        return {}


AnyTrueSource = TrueSource | ExtendedTrueSource


# Programs unpack true sources, so the details are an attribute. `_asdict` has them, and `_replace`
# loses them.
class _Details:
    details: Mapping[str, float] = {}

    def _asdict(self) -> dict[str, Any]:
        return {**super()._asdict(), **self.details}  # type: ignore[misc]


class _Detailed(_Details, TrueSource):
    pass


class _ExtendedDetailed(_Details, ExtendedTrueSource):
    pass


def detailed(source: AnyTrueSource, details: Mapping[str, float]) -> AnyTrueSource:
    """`source`, with these `details`."""
    if not details:
        return source
    fuller = _Detailed(*source) if isinstance(source, TrueSource) else _ExtendedDetailed(*source)
    fuller.details = details
    return fuller
