"""A scan's band and sizes, and the settings that it cannot honour."""

import math

from pipeline.errors import InputError
from pipeline.planning.band import Band, choose_band
from pipeline.settings.stream import StreamParameters

_WIDEST_BIN_HZ = 600.0  # channels 12.5 kHz apart then have a bin or two between them
_FEWEST_BINS, _MOST_BINS = 256, 2**14
_MOST_ENTRIES = 2**22  # in the covariances of all bins
_FRAMES = 64
_FRAMES_PER_SENSOR = 4  # an image's removal takes one each, and the noise's measure needs more
_FEWEST_FRAMES = 16
_USABLE = 0.475  # of the sample rate; beyond it a receiver's filter lets aliases in


def scan_band(stream: StreamParameters) -> Band:
    """Where a transmitter's centre must lie: in the user's band, or in all but the edges."""
    _check(stream)
    if (band := choose_band(stream)) is not None:
        return band
    assert stream.sample_rate_hz is not None
    edge_hz = _USABLE * stream.sample_rate_hz
    return Band(-edge_hz, edge_hz, absolute=False)


def scan_sizes(stream: StreamParameters) -> tuple[int, int]:
    """The bins of a frame, which has twice as many samples, and the frames of a window."""
    assert stream.sample_rate_hz is not None
    sensors = stream.array.sensors
    fewest = max(_FRAMES_PER_SENSOR * sensors, _FEWEST_FRAMES)
    frames = stream.window or max(_FRAMES, fewest)
    if frames < fewest:
        raise InputError(
            f"--scan cannot tell signals from noise in {frames} frames of {sensors} channels: "
            f"give a --window of {fewest} or more, or leave it out"
        )
    most = min(_MOST_BINS, _MOST_ENTRIES // (sensors * max(sensors, frames // 2)))
    if stream.frame is None:
        wanted = math.ceil(math.log2(stream.sample_rate_hz / _WIDEST_BIN_HZ))
        return max(2 ** min(wanted, most.bit_length() - 1), _FEWEST_BINS), frames
    if stream.frame % 2 or stream.frame < 2 * _FEWEST_BINS:
        raise InputError(
            f"--scan cannot use a frame of {stream.frame} samples: give --frame an even number of "
            f"{2 * _FEWEST_BINS} or more, or leave it out"
        )
    return stream.frame // 2, frames


def _check(stream: StreamParameters) -> None:
    if stream.real:
        raise InputError(
            "--scan finds the channels of a radio's IQ samples, and these samples are real: leave "
            "it out, and sound is searched over its whole band"
        )
    if stream.sample_rate_hz is None:
        raise InputError("--scan needs the sample rate, which is unknown: give --sample-rate")
    for flag, value, reason in (
        ("--sources", stream.estimator.sources, "counts the sources of each channel"),
        ("--noise-var", stream.estimator.noise_var, "measures the noise at each frequency"),
    ):
        if value is not None:
            raise InputError(f"--scan {reason} itself: leave out {flag}")
