"""The windows of a scan over one unbroken stretch of samples. Each is made from its own alone.

`pipeline.scan` is imported where it is used, so that other streams' windows need no Numba.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from pipeline.array.ambient import ambient_at
from pipeline.array.channels import channel_powers
from pipeline.array.geometry import LinearArray
from pipeline.front import health
from pipeline.front.clipping import clipped_values
from pipeline.front.levels import Levels
from pipeline.front.queue import in_double, sliding
from pipeline.front.stretch import Content
from pipeline.planning.tuning import Tuning
from pipeline.problems import Problem
from pipeline.spec import StreamSpec, tune
from pipeline.types import Channel, Complex, Samples, Scan

if TYPE_CHECKING:
    from pipeline.scan.channels import Occupied

_FEWEST_FRAMES_PER_SENSOR = 3  # of a window that has lost some to invalid samples
_POWER_STEP = 2.0**16  # samples are scaled by a power of this, into the range of single precision


def prepare_scan() -> None:
    """Load, or compile, the kernels of a scan's windows, by finding a tone in either precision."""
    spec = StreamSpec(LinearArray.uniform(4), sample_rate_hz=1e5, scan=True)
    stretch, count = ScanStretch(spec, tune(spec), 0.0, Levels()), spec.plan.window_samples
    noise = np.random.default_rng(0).normal(size=(count, 8)).view(np.complex128)
    samples = noise + np.exp(1j * np.arange(count))[:, np.newaxis]
    for dtype in np.complex64, np.complex128:
        stretch.contents(samples.astype(dtype), 0, clean=True)


class ScanStretch:
    def __init__(self, spec: StreamSpec, tuning: Tuning, centre_hz: float, levels: Levels) -> None:
        from pipeline.scan.filterbank import FilterBank
        from pipeline.scan.spurs import spur_share

        self._spec, self._plan, self._levels = spec, spec.plan, levels
        assert spec.plan.band is not None and spec.sample_rate_hz is not None
        bins = spec.plan.decimation
        self._centre_hz, self._bin_hz = centre_hz, spec.sample_rate_hz / bins
        band = spec.plan.band.at_baseband(centre_hz)
        # Below 0 Hz there is no wavelength.
        lowest_hz = max(band.low_hz, self._bin_hz - centre_hz) if centre_hz else band.low_hz
        self._wanted = lowest_hz / self._bin_hz, band.high_hz / self._bin_hz
        self._top_hz, self._top_wavenumber = centre_hz + band.high_hz, float(tuning.wavenumbers[0])
        self._points = health.elements_of(spec.array, self._top_wavenumber)
        self._ambient = ambient_at(spec.array, self._top_wavenumber)
        self._spur_share = spur_share(spec.array, self._top_wavenumber)
        self._bank = FilterBank(bins, spec.array.sensors)
        self._correction: Complex | None = None
        if spec.calibration is not None:
            baseband_hz = np.fft.fftfreq(bins, 1 / spec.sample_rate_hz).astype(float)
            response = spec.calibration.response(baseband_hz)
            self._correction = (1 / response[:, np.newaxis]).astype(np.complex64)

    def contents(self, samples: Samples, seq: int, clean: bool) -> list[Content]:
        """As `Stretch.contents`."""
        windows = sliding(samples, self._plan.window_samples, self._plan.hop_samples)
        return [self._content(window, clean) for window in windows]

    def _content(self, samples: Samples, clean: bool) -> Content:
        from pipeline.scan.filterbank import by_channel, whole_covariance

        problems = []
        if (clipped := clipped_values(samples[np.newaxis])[0]).any():
            problems.append(Problem("clipping", tuple(np.flatnonzero(clipped).tolist())))
        dead, valid, lost = np.zeros(samples.shape[1], bool), np.ones(self._plan.window, bool), 0
        if not clean and (invalid := np.isnan(samples)).any():
            halves = invalid.reshape(-1, self._plan.decimation, len(dead)).max(axis=1)
            spoilt = halves[:-1] | halves[1:]
            dead = health.missing_channels(invalid, spoilt)
            valid, lost = ~(spoilt @ ~dead), int(np.count_nonzero(invalid @ ~dead))
            samples = np.where(invalid | dead, 0, samples)
            problems += [Problem("invalid-samples")] * (lost > 0)
        covariance = whole_covariance(samples)
        constant = health.constant_channels(samples)
        if health.suspect_windows(samples[np.newaxis], covariance[np.newaxis])[0]:
            dead |= health.silent_channels(
                in_double(samples), covariance, self._points, constant, dead
            )
        if named := tuple(np.flatnonzero(dead).tolist()):
            problems.append(Problem("dead-channel", named))

        scan, live = Scan((), 0.0), np.flatnonzero(~(dead | constant))
        power = float(channel_powers(covariance)[live].sum()) / samples.size
        if len(live) > 1 and power > 0 and valid.sum() >= _FEWEST_FRAMES_PER_SENSOR * len(live):
            gain = _POWER_STEP ** -round(math.log(power, _POWER_STEP) / 2)
            spectra = self._bank(samples, gain)
            if self._correction is not None:
                spectra *= self._correction
            if not valid.all() or len(live) < len(dead):
                spectra = by_channel(spectra[:, valid][:, :, live]).swapaxes(1, 2)
            scan, more = self._scan(spectra, live, gain**-2)
            problems += more
        count = len(samples)
        return Content(covariance, count, float(count), lost, named, tuple(problems), scan)

    def _scan(self, spectra: Samples, live: Samples, unit: float) -> tuple[Scan, list[Problem]]:
        from pipeline.scan.channels import find_channels

        false_alarm = self._spec.estimator.false_alarm
        ambient = [each[np.ix_(live, live)] for each in self._ambient]
        found = find_channels(
            spectra, self._wanted, self._bin_hz, false_alarm, ambient, self._spur_share
        )
        self._levels.band_energy += found.power * unit
        self._levels.band_values += 1
        frames = spectra.shape[1]
        channels = tuple(self._channel(each, live, frames, unit) for each in found.channels)
        return Scan(channels, found.noise_var * unit), found.problems

    def _channel(self, found: "Occupied", live: Samples, frames: int, unit: float) -> Channel:
        from pipeline.scan.filterbank import independent_bins

        frequency_hz = self._centre_hz + found.centre * self._bin_hz
        wavenumber = self._top_wavenumber * (frequency_hz / self._top_hz if self._centre_hz else 1)
        spread = np.eye(self._spec.array.sensors)[live]  # zeros for the channels that are left out
        snapshots = frames * found.bins
        return Channel(
            frequency_hz,
            found.width * self._bin_hz,
            wavenumber,
            spread.T @ found.covariance @ spread * (unit * snapshots),
            snapshots,
            frames * independent_bins(found.bins),
            found.own @ spread,
            found.beneath @ spread,
            found.doubtful,
            found.burst,
        )
