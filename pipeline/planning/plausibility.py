"""Settings that are allowed, but are more likely a slip of the hand."""

from collections.abc import Iterator

import numpy as np

from pipeline.array.ambiguity import ambiguous_pair
from pipeline.array.directions import angles_of
from pipeline.array.geometry import LinearArray
from pipeline.array.region import one_side, principal_axes
from pipeline.array.spatial import SpatialArray
from pipeline.planning.plan import Plan
from pipeline.problems import Notice
from pipeline.settings.stream import StreamParameters
from pipeline.types import Real

# Mean spacings in wavelengths. Compact arrays are designed at a tenth or more, and microphones'
# spacings in metres are numbers below that. An array in metres may be used far under its design
# frequency (2 cm at 100 Hz is 0.006), but a unit that is wrong by 1000 gives less still.
_LEAST_IN_WAVELENGTHS, _LEAST_IN_METRES = 0.09, 0.004
_MOST_WAVELENGTHS = 10.0  # between the closest elements, which leaves a sector of ±3°
# A wide band settles aliases, so there the limit is on the time between the closest elements:
# 1.7 m in air, and 45 m in water, which carries a wavefront much further.
_LONGEST_IN_AIR_S, _LONGEST_S = 0.005, 0.03
_FASTEST_AIR_M_S = 400.0
_LARGEST_KILOHERTZ = 100.0  # a band's edge above this is taken to be meant in Hz
_SETTLING_BAND = 1.1  # highest over lowest frequency, of a band in which grating lobes differ
_MEANT_AS_SOLID = 0.05  # rms thickness over width; less is a plane that was surveyed with care


def doubt_settings(stream: StreamParameters, plan: Plan, wavenumbers: Real) -> list[Notice]:
    """The problems of a stream's settings, when its bins are at `wavenumbers` (B,)."""
    notices = []
    array = stream.array
    if isinstance(array, LinearArray) and (sector := array.joint_sector(wavenumbers)).aliased:
        seen = (
            "directions are unambiguous only in the sector from {:.1f}° to {:.1f}°, and a source "
            "outside it is reported inside it"
        )
        notices.append(Notice("aliased-sector", seen=seen.format(*sector.edges_deg)))
    notices += _doubt_units(stream, plan, float(wavenumbers.max()))
    if isinstance(array, SpatialArray) and not notices:  # with a wrong unit, the rest is moot
        notices += _doubt_sides(array, float(wavenumbers.max()))
        notices += _doubt_shape(array, wavenumbers)
    if stream.frame is not None and not (plan.wideband or stream.scan):
        notices.append(Notice("unused-frame"))
    return notices


def _doubt_sides(array: SpatialArray, wavenumber: float) -> Iterator[Notice]:
    """Whether the user expects both sides of a plane to be searched."""
    if (normal := one_side(array.points * wavenumber)) is None:
        return
    _, width, thickness = principal_axes(array.points)[0]
    solid, tilt_deg = thickness > _MEANT_AS_SOLID * width, 90 - abs(angles_of(normal)[1])
    low, high = array.elevation_deg or (0.0, 0.0)
    straddles = tilt_deg < 45 and low < -tilt_deg and high > tilt_deg
    if straddles or (solid and (array.elevation_deg is None or tilt_deg > 45)):
        region = array.region(wavenumber)
        middle = (region.low + region.high) / 2 + 1j * (region.near + region.far) / 2
        facing = normal * (1 if region.vectors(np.array(middle)) @ normal > -1e-9 else -1)
        side = f"around {_named(facing)}"
        if tilt_deg < 45:
            side = "above it" if facing[2] > 0 else "below it"
        shape = f"only {thickness * wavenumber:.2g} wavelengths thick (rms)" if solid else "a plane"
        seen = (
            f"the array is {shape}, so only the side {side} is searched, and a source on the "
            "other side is reported at its mirror image"
        )
        yield Notice("one-sided", seen=seen)


def _doubt_shape(array: SpatialArray, wavenumbers: Real) -> Iterator[Notice]:
    if wavenumbers.max() >= _SETTLING_BAND * wavenumbers.min():
        return
    region = array.region(float(wavenumbers.max()))
    if pair := ambiguous_pair(array.points * wavenumbers.mean(), region):
        seen = (
            "some directions look alike to this array, such as {} and {}, so a source may be "
            "reported at the wrong one"
        )
        yield Notice("ambiguous-geometry", seen=seen.format(*map(_named, pair)))


def _named(vector: Real) -> str:
    angle_deg, elevation_deg = (round(float(each)) for each in angles_of(vector))
    return f"{angle_deg}° at elevation {elevation_deg}°"


def _doubt_units(stream: StreamParameters, plan: Plan, wavenumber: float) -> Iterator[Notice]:
    array, band, rate_hz = stream.array, plan.band, stream.sample_rate_hz or 0.0
    chosen = stream.band_hz is not None or stream.frequency_hz is not None
    if band is not None and chosen:
        edge_hz = max(-band.low_hz, band.high_hz)
        if edge_hz <= min(rate_hz / 2000, _LARGEST_KILOHERTZ):
            seen = f"the band ends at {edge_hz:.4g} Hz, but the samples reach {rate_hz / 2:.7g} Hz"
            yield Notice("low-band", seen=seen)
            return
    gaps = array.gaps
    speed_m_s, closest = array.speed_m_s, float(gaps.min())
    mean = max(float(gaps.mean()), array.aperture / len(gaps))  # even if the elements are in pairs
    if speed_m_s is None:
        wavenumber, least, where = 1.0, _LEAST_IN_WAVELENGTHS, ""
    else:
        if stream.real and not chosen:  # the default band follows the positions, right or wrong
            wavenumber = rate_hz / 2 / speed_m_s
        least, where = _LEAST_IN_METRES, f" at {wavenumber * speed_m_s:.7g} Hz"
    too_far = closest * wavenumber > _MOST_WAVELENGTHS
    if plan.wideband and speed_m_s is not None:
        longest_s = _LONGEST_IN_AIR_S if speed_m_s < _FASTEST_AIR_M_S else _LONGEST_S
        too_far = too_far and closest / speed_m_s > longest_s
    if mean * wavenumber < least:
        seen = f"the elements are only {mean * wavenumber:.2g} wavelengths apart{where}"
        yield Notice("small-aperture", seen=seen)
    elif too_far:
        metres = f" ({closest:.4g} m)" if speed_m_s else ""
        seen = f"the closest elements are {closest * wavenumber:.4g} wavelengths apart{where}"
        yield Notice("large-aperture", seen=seen + metres)
