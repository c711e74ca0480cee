"""Directions, frequencies and places as people read them."""

from collections.abc import Mapping
from typing import Any


def direction_text(angle_deg: float, elevation_deg: float | None, digits: int) -> str:
    """As in `+120.5°`, or `+120.5° ↑30.0°` with an elevation."""
    angle = f"{angle_deg:+.{digits}f}°"
    if elevation_deg is None:
        return angle
    return f"{angle} {'↓' if elevation_deg < 0 else '↑'}{abs(elevation_deg):.{digits}f}°"


def hertz_unit(frequency_hz: float) -> tuple[float, str]:
    """The largest unit, up to megahertz, of which the frequency holds one, and its name."""
    size = abs(frequency_hz)
    return (1e6, "MHz") if size >= 1e6 else (1e3, "kHz") if size >= 1e3 else (1.0, "Hz")


def hertz_text(frequency_hz: float) -> str:
    unit, name = hertz_unit(frequency_hz)
    return f"{frequency_hz / unit:.{3 if name == 'MHz' else 1}f} {name}"


def metres_text(metres: float) -> str:
    """To two figures."""
    value = float(f"{metres:.2g}")
    return f"{value / 1000:g} km" if value >= 1000 else f"{value:g} m"


def fix_text(fix: Mapping[str, Any]) -> str:
    """As in `47.00378, 8.00462 ± 9.1 m`."""
    if "latitude_deg" in fix:
        place = f"{fix['latitude_deg']:.5f}, {fix['longitude_deg']:.5f}"
    else:
        place = ", ".join(f"{axis} {fix[f'{axis}_m']:.2f}" for axis in "xyz" if f"{axis}_m" in fix)
    channel = f" on {hertz_text(fix['frequency_hz'])}" if "frequency_hz" in fix else ""
    return f"{place} ± {metres_text(fix['std_m'])}{channel}"
