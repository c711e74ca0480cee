"""Where a plan's bins lie for one IQ centre frequency: all that a retune changes."""

from typing import NamedTuple

import numpy as np

from pipeline.array.geometry import LinearArray
from pipeline.array.patterned import PatternedArray
from pipeline.errors import InputError
from pipeline.planning.plan import Mode, Plan, select_bins
from pipeline.settings.stream import StreamParameters
from pipeline.types import Real

SLOWNESS_MARGIN = 1.25  # a search of speeds goes on to this many times the slowest one's slowness


class Tuning(NamedTuple):
    baseband_hz: Real  # (B,): each bin's frequency in the samples
    wavenumbers: Real  # (B,): wavelengths per unit of position
    holds_dc: bool = False  # a DC offset reaches the snapshots, and is to be taken out


def tune_plan(stream: StreamParameters, plan: Plan, centre_hz: float | None) -> Tuning:
    """The bins at `centre_hz`, or at the stream's start. Raises InputError if none is usable."""
    tuning = _tuning(stream, plan, centre_hz)
    search = stream.array.sector if isinstance(stream.array, LinearArray) else stream.array.region
    search(float(searched(stream, tuning.wavenumbers).max()))  # refuses too many wavelengths
    if isinstance(stream.array, PatternedArray):
        stream.array.check_width(float(tuning.wavenumbers.max()))
    return tuning


def searched(stream: StreamParameters, wavenumbers: Real) -> Real:
    """The wavenumbers of the estimator's atoms."""
    return wavenumbers if stream.speeds_m_s is None else SLOWNESS_MARGIN * wavenumbers


def _tuning(stream: StreamParameters, plan: Plan, centre_hz: float | None) -> Tuning:
    origin_hz = stream.baseband_origin_hz if centre_hz is None or stream.real else centre_hz
    if plan.band is None or plan.sample_rate_hz is None:
        # The carrier keeps its offset from the centre.
        offset_hz = stream.frequency_hz - stream.baseband_origin_hz if stream.frequency_hz else 0.0
        if stream.remove_dc and plan.window < 2:
            raise InputError(
                "--remove-dc takes out each window's mean, which leaves nothing of one snapshot: "
                "give a --window of 2 or more, or leave it out"
            )
        wavenumbers = _wavenumbers(stream, np.array([origin_hz + offset_hz]))
        return Tuning(np.zeros(1), wavenumbers, stream.remove_dc)

    rate_hz, band = plan.sample_rate_hz, plan.band.at_baseband(origin_hz)
    if not band.fits(rate_hz):
        raise InputError(f"the band is not in samples centred on {origin_hz:.10g} Hz: move --band")
    if plan.mode is Mode.SCAN:  # the band's top, where aliases come first
        top_hz = np.array([band.high_hz])
        middle_hz = origin_hz + band.middle_hz if origin_hz else None
        known = origin_hz + top_hz if origin_hz else np.zeros(1)
        return Tuning(top_hz, _wavenumbers(stream, known, middle_hz))
    if plan.lowpass is None:
        baseband_hz = np.array(select_bins(band, plan.frame, rate_hz)) * (rate_hz / plan.frame)
        wavenumbers = _wavenumbers(stream, origin_hz + baseband_hz, origin_hz + band.middle_hz)
        return Tuning(baseband_hz, wavenumbers)
    tone_hz = stream.frequency_hz if plan.mode is Mode.TONE else None
    baseband_hz = np.array([tone_hz or band.middle_hz])
    holds_dc = abs(band.middle_hz) < plan.lowpass.stopband * rate_hz
    if holds_dc and plan.window < 2:
        raise InputError(
            "the band holds the receiver's DC offset, which one snapshot cannot tell from a "
            "source: give a --window of 2 or more, or move --band"
        )
    return Tuning(baseband_hz, _wavenumbers(stream, origin_hz + baseband_hz), holds_dc)


def _wavenumbers(
    stream: StreamParameters, frequencies_hz: Real, middle_hz: float | None = None
) -> Real:
    """Positions in wavelengths hold at the band's middle."""
    unit_hz = stream.array.speed_m_s or middle_hz
    if unit_hz is None:
        return np.ones(1)
    if not (len(frequencies_hz) and 0 < frequencies_hz.min() < np.inf):
        raise InputError(
            "the wavelength is unknown without a frequency above 0 Hz: give --frequency or "
            "--centre-frequency, keep --band above 0 Hz, or give positions in wavelengths"
        )
    return frequencies_hz / unit_hz
