"""A plane that touches the earth, on which every line of bearing is straight."""

from math import asin, atan2, cos, degrees, hypot, radians, sin

RADIUS_M = 6_371_000.0
REACH_M = 1_000_000.0  # from the point of contact. Lengths there are up to 2.5% too long

Vector = tuple[float, float, float]


class Plane:
    """The gnomonic projection of a sphere: x is east and y north at the point of contact."""

    def __init__(self, latitude_deg: float, longitude_deg: float) -> None:
        self.origin_deg = latitude_deg, longitude_deg
        self._axes = _axes(latitude_deg, longitude_deg)

    def place(self, latitude_deg: float, longitude_deg: float) -> Vector | None:
        """x and y in metres, and the bearing of true north there in radians. None out of reach."""
        _, north, up = _axes(latitude_deg, longitude_deg)
        x, y, z = (_dot(up, axis) for axis in self._axes)
        if hypot(x, y) * RADIUS_M > z * REACH_M:
            return None
        dx, dy, dz = (_dot(north, axis) for axis in self._axes)
        return RADIUS_M * x / z, RADIUS_M * y / z, atan2(dx * z - x * dz, dy * z - y * dz)

    def on_earth(self, x_m: float, y_m: float) -> tuple[float, float]:
        """Latitude and longitude, in degrees."""
        x, y, z = (_dot((x_m, y_m, RADIUS_M), row) for row in zip(*self._axes, strict=True))
        return degrees(asin(z / hypot(x, y, z))), degrees(atan2(y, x))


def _axes(latitude_deg: float, longitude_deg: float) -> tuple[Vector, Vector, Vector]:
    """East, north and up."""
    a, b = radians(latitude_deg), radians(longitude_deg)
    return (
        (-sin(b), cos(b), 0.0),
        (-sin(a) * cos(b), -sin(a) * sin(b), cos(a)),
        (cos(a) * cos(b), cos(a) * sin(b), sin(a)),
    )


def _dot(a: tuple[float, ...], b: tuple[float, ...]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
