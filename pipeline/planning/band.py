"""Which frequencies of a stream are used: the user's band, one around a tone, or a default."""

from __future__ import annotations

from typing import NamedTuple

from pipeline.array.geometry import LinearArray
from pipeline.array.measured import MeasuredArray
from pipeline.array.patterned import PatternedArray
from pipeline.errors import InputError
from pipeline.settings.stream import StreamParameters

_TONE_WIDTH = 0.2  # of the tone's frequency
_HIGHEST_DEFAULT = 0.475  # of the sample rate; converters roll off above it
_WIDEST_DEFAULT = 64.0  # wavelengths across any array but a line; a search takes time as its square
_LOWEST_DEFAULT_HZ = 300.0  # hum and rumble lie below


class Band(NamedTuple):
    low_hz: float
    high_hz: float
    absolute: bool = True  # otherwise the edges are offsets from the IQ centre, and move with it

    @property
    def width_hz(self) -> float:
        return self.high_hz - self.low_hz

    @property
    def middle_hz(self) -> float:
        return (self.low_hz + self.high_hz) / 2

    def at_baseband(self, centre_hz: float) -> Band:
        """The band as it lies in samples whose 0 Hz stands for `centre_hz`."""
        shift = centre_hz if self.absolute else 0.0
        return Band(self.low_hz - shift, self.high_hz - shift, absolute=False)

    def fits(self, rate_hz: float) -> bool:
        """Whether samples at this rate hold the whole of a baseband band."""
        return max(-self.low_hz, self.high_hz) <= rate_hz / 2 * (1 + 1e-9)


def choose_band(stream: StreamParameters) -> Band | None:
    """The band to select, or None when the samples are narrowband snapshots as they are."""
    if not stream.real and stream.band_hz is None:
        return None
    if stream.band_hz is None and stream.frequency_hz is None and stream.array.speed_m_s is None:
        raise InputError(
            "the samples are real and the positions are in wavelengths, but of no frequency: give "
            "--frequency or --band, or positions in metres (--spacing-m, --positions-m)"
        )
    if stream.sample_rate_hz is None:
        subject = "real samples need" if stream.real else "a band needs"
        raise InputError(f"{subject} the sample rate, which is unknown: give --sample-rate")
    return (_real_band if stream.real else _iq_band)(stream, stream.sample_rate_hz)


def _real_band(stream: StreamParameters, rate_hz: float) -> Band:
    tone, nyquist = stream.frequency_hz, rate_hz / 2
    if tone is not None and tone >= nyquist:
        raise InputError(
            f"the tone at {tone:.10g} Hz is not below half the sample rate, {nyquist:.10g} Hz: "
            "check --frequency and --sample-rate"
        )
    if stream.band_hz is None:
        if tone is None:
            return _default_band(stream, rate_hz)
        half = min(_TONE_WIDTH * tone, nyquist - tone) / 2
        return Band(tone - half, tone + half)
    band = Band(*stream.band_hz)
    if band.low_hz < 0 or not band.fits(rate_hz):
        raise _outside(band, 0.0, nyquist)
    if tone is not None and not band.low_hz < tone < band.high_hz:
        raise InputError(
            f"the tone at {tone:.10g} Hz is outside the band {band.low_hz:.10g}:"
            f"{band.high_hz:.10g} Hz: make --band hold --frequency, or leave one of them out"
        )
    return band


def _default_band(stream: StreamParameters, rate_hz: float) -> Band:
    """All that the samples hold, since the bins settle one another's aliases.

    It starts well below the aliasing limit, where the closest elements are half a wavelength
    apart. The plan lowers its high edge if the bins would be too many.
    """
    assert stream.array.speed_m_s is not None
    closest_m, high_hz = float(stream.array.gaps.min()), _HIGHEST_DEFAULT * rate_hz
    if not isinstance(stream.array, LinearArray):
        patterned = stream.array if isinstance(stream.array, PatternedArray) else None
        widest = patterned.usual_width if patterned else _WIDEST_DEFAULT
        high_hz = min(high_hz, widest * stream.array.speed_m_s / stream.array.aperture)
    unaliased_hz = min(stream.array.speed_m_s / (2 * closest_m), high_hz)
    band = Band(min(unaliased_hz / 12, _LOWEST_DEFAULT_HZ), high_hz)
    return _as_measured(stream.array, band) if isinstance(stream.array, MeasuredArray) else band


def _as_measured(array: MeasuredArray, usual: Band) -> Band:
    """The part of the usual band in which the response predicts well."""
    low_hz, high_hz = array.best_band_hz
    if low_hz >= usual.high_hz:
        raise InputError(
            f"the response was measured from {low_hz:.7g} Hz up, above what these samples hold: "
            "check --calibration and --sample-rate"
        )
    if low_hz == high_hz:
        raise InputError(
            f"the response was measured at one frequency: give --frequency {low_hz:.10g}"
        )
    if high_hz > 2 * usual.low_hz:
        low_hz = max(low_hz, usual.low_hz)
    return Band(low_hz, min(high_hz, usual.high_hz))


def _iq_band(stream: StreamParameters, rate_hz: float) -> Band:
    assert stream.band_hz is not None
    centre = stream.baseband_origin_hz
    absolute, offsets = Band(*stream.band_hz), Band(*stream.band_hz, absolute=False)
    if centre and absolute.at_baseband(centre).fits(rate_hz):
        return absolute
    if not stream.centre_hz and offsets.fits(rate_hz):
        return offsets
    raise _outside(absolute, centre - rate_hz / 2, centre + rate_hz / 2)


def _outside(band: Band, low_hz: float, high_hz: float) -> InputError:
    return InputError(
        f"the band {band.low_hz:.10g}:{band.high_hz:.10g} Hz is not all in the samples: "
        f"give a --band within {low_hz:.10g}:{high_hz:.10g}"
    )
