"""Directions and frequencies as people read them."""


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
