"""Settings that are allowed, but are more likely a slip of the hand."""

import math
from collections.abc import Iterator

import numpy as np

from pipeline.array.ambiguity import ambiguous_pair
from pipeline.array.directions import angles_of
from pipeline.array.elements import B_FORMATS, ModelledArray
from pipeline.array.geometry import LinearArray
from pipeline.array.measured import MeasuredArray
from pipeline.array.region import principal_axes
from pipeline.array.spatial import Array, SpatialArray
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
_LEAST_AUDIO_RATE_HZ, _LEAST_AUDIO_BAND_HZ = 8000.0, 1000.0  # the latter at a width of about 15 m
_LARGEST_KILOHERTZ = 100.0  # a band's edge above this is taken to be meant in Hz
_SETTLING_BAND = 1.1  # highest over lowest frequency, of a band in which grating lobes differ
_MEANT_AS_SOLID = 0.05  # rms thickness over width; less is a plane that was surveyed with care


def doubt_settings(stream: StreamParameters, plan: Plan, wavenumbers: Real) -> list[Notice]:
    """The problems of a stream's settings, when its bins are at `wavenumbers` (B,)."""
    notices = []
    array = stream.array
    line = array.line if isinstance(array, ModelledArray) else array
    if isinstance(line, LinearArray) and (sector := line.joint_sector(wavenumbers)).aliased:
        seen = (
            "directions are unambiguous only in the sector from {:.1f}° to {:.1f}°, and a source "
            "outside it is reported inside it"
        )
        notices.append(Notice("aliased-sector", seen=seen.format(*sector.edges_deg)))
    if isinstance(array, MeasuredArray):
        notices += _doubt_frequency(stream, plan, array, wavenumbers)
    notices += _doubt_units(stream, plan, wavenumbers)
    if isinstance(array, SpatialArray) and not notices:  # with a wrong unit, the rest is moot
        notices += _doubt_sides(array, float(wavenumbers.max()))
        notices += _doubt_shape(array, wavenumbers)
    if stream.frame is not None and not (plan.wideband or stream.scan):
        notices.append(Notice("unused-frame"))
    return notices


def _doubt_frequency(
    stream: StreamParameters, plan: Plan, array: MeasuredArray, wavenumbers: Real
) -> Iterator[Notice]:
    if stream.scan and plan.band is not None and array.speed_m_s:  # whose one bin is its top
        wavenumbers = wavenumbers - np.array([plan.band.width_hz / array.speed_m_s, 0.0])
    if array.holds_at(wavenumbers):
        return
    seen = "the response was measured at one frequency, and is used over a wide band"
    if array.speed_m_s:
        measured, used = (
            " to ".join(dict.fromkeys(f"{each * array.speed_m_s:.9g}" for each in (k[0], k[-1])))
            for k in (array.wavenumbers, wavenumbers.tolist())
        )
        seen = f"the response was measured at {measured} Hz, and is used at {used} Hz"
    yield Notice("response-frequency", seen=f"{seen}, so the angles may be wrong")


def _doubt_sides(array: SpatialArray, wavenumber: float) -> Iterator[Notice]:
    """Whether the user expects both sides of a plane to be searched."""
    if (normal := array.mirror(wavenumber)) is None:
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
    pair = None
    if isinstance(array, MeasuredArray):
        pair = array.alike(wavenumbers)
    elif wavenumbers.max() < _SETTLING_BAND * wavenumbers.min() and _has_ideal_aliases(array):
        region = array.region(float(wavenumbers.max()))
        pair = ambiguous_pair(array.points * wavenumbers.mean(), region)
    if pair:
        seen = (
            "some directions look alike to this array, such as {} and {}, so a source may be "
            "reported at the wrong one"
        )
        yield Notice("ambiguous-geometry", seen=seen.format(*map(_named, pair)))


def _has_ideal_aliases(array: SpatialArray) -> bool:
    """Patterns part the aliases of their positions, and coupling does not. A line has a sector."""
    if not isinstance(array, ModelledArray):
        return True
    return array.elements in ("dipole", "whip") and array.line is None


def _has_units(array: Array) -> bool:
    """Whether the positions are the user's word, and the response follows from them."""
    b_format = isinstance(array, ModelledArray) and array.elements in B_FORMATS
    return not (b_format or isinstance(array, MeasuredArray))


def _named(vector: Real) -> str:
    angle_deg, elevation_deg = (round(float(each)) for each in angles_of(vector))
    return f"{angle_deg}° at elevation {elevation_deg}°"


def _doubt_units(stream: StreamParameters, plan: Plan, wavenumbers: Real) -> Iterator[Notice]:
    array, band, rate_hz = stream.array, plan.band, stream.sample_rate_hz or 0.0
    if band is not None and (stream.band_hz is not None or stream.frequency_hz is not None):
        edge_hz = max(-band.low_hz, band.high_hz)
        if edge_hz <= min(rate_hz / 2000, _LARGEST_KILOHERTZ):
            seen = f"the band ends at {edge_hz:.4g} Hz, but the samples reach {rate_hz / 2:.7g} Hz"
            yield Notice("low-band", seen=seen)
            return
    if not _has_units(array):
        return
    gaps, speed_m_s, wavenumber = array.gaps, array.speed_m_s, _highest(stream, wavenumbers)
    mean = max(float(gaps.mean()), array.aperture / len(gaps))  # even if the elements are in pairs
    where = f" at {wavenumber * speed_m_s:.7g} Hz" if speed_m_s else ""
    if mean * wavenumber < (_LEAST_IN_METRES if speed_m_s else _LEAST_IN_WAVELENGTHS):
        seen = f"the elements are only {mean * wavenumber:.2g} wavelengths apart{where}"
        yield Notice("small-aperture", seen=seen)
    elif _far_apart(stream, plan, wavenumbers) and _untestable(stream, plan, wavenumbers):
        closest = float(gaps.min())
        seen = f"the closest elements are {closest * wavenumber:.4g} wavelengths apart{where}"
        yield Notice("large-aperture", seen=seen + (f" ({closest:.4g} m)" if speed_m_s else ""))


def data_must_bear_out_units(stream: StreamParameters, plan: Plan, wavenumbers: Real) -> bool:
    """Whether the array is large enough for a wrong unit, which only its data can rule out."""
    if not _has_units(stream.array):
        return False
    return _far_apart(stream, plan, wavenumbers) and not _untestable(stream, plan, wavenumbers)


def _highest(stream: StreamParameters, wavenumbers: Real) -> float:
    """The wavenumber at which spacings are judged."""
    speed_m_s, chosen = stream.array.speed_m_s, stream.band_hz or stream.frequency_hz
    if speed_m_s is None:
        return 1.0
    if stream.real and not chosen:  # the default band follows the positions, right or wrong
        return (stream.sample_rate_hz or 0.0) / 2 / speed_m_s
    return float(wavenumbers.max())


def _far_apart(stream: StreamParameters, plan: Plan, wavenumbers: Real) -> bool:
    speed_m_s, closest = stream.array.speed_m_s, float(stream.array.gaps.min())
    if plan.wideband and speed_m_s is not None:
        longest_s = _LONGEST_IN_AIR_S if speed_m_s < _FASTEST_AIR_M_S else _LONGEST_S
        if closest / speed_m_s <= longest_s:
            return False
    return closest * _highest(stream, wavenumbers) > _MOST_WAVELENGTHS


def _untestable(stream: StreamParameters, plan: Plan, wavenumbers: Real) -> bool:
    """Whether the data could not show a wrong unit.

    At one frequency, an array with aliases fits any phases. And the size of one in air may have
    pushed the default band below most of the sound in an audio file.
    """
    array, wavenumber = stream.array, float(wavenumbers.max())
    if plan.wideband and plan.band is not None:
        audio = (stream.sample_rate_hz or 0.0) >= _LEAST_AUDIO_RATE_HZ and stream.band_hz is None
        in_air = (array.speed_m_s or math.inf) < _FASTEST_AIR_M_S
        return audio and in_air and plan.band.high_hz < _LEAST_AUDIO_BAND_HZ
    line = array.line if isinstance(array, ModelledArray) else array
    if isinstance(line, LinearArray):
        return line.joint_sector(wavenumbers).aliased
    assert isinstance(array, SpatialArray)
    if not _has_ideal_aliases(array):
        return False
    return ambiguous_pair(array.points * wavenumber, array.region(wavenumber)) is not None
