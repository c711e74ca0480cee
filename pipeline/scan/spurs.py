"""Lobes that are no transmitter: the receiver's own, and what a moving wave leaves."""

import numpy as np

from pipeline.array.patterned import PatternedArray
from pipeline.array.spatial import Array
from pipeline.scan.bins import Bins
from pipeline.scan.envelopes import Envelopes
from pipeline.scan.lobes import VALLEY, Lobe
from pipeline.types import Complex

_ONE_ELEMENT = 0.7  # of a signature, above which it is a spur of that element's receiver
_SLOW_HZ = 130.0  # an offset drifts, steps, and hums at up to twice the mains' frequency
_SLOW_SHARE = 0.4  # of such a lobe's power. Modulation leaves under 0.2 there
_FEWEST_TURNS, _ONE_LINE = 3, 0.8  # in a window; and the share of its power, of a carrier
_MOST_CHANGE = 0.05  # of a wave's power, which 30° in a window leave on a circle of five


def spur_share(array: Array, wavenumber: float) -> float:
    """The share of a signature on one element that no wave has. A pattern may put most there."""
    if not isinstance(array, PatternedArray):
        return _ONE_ELEMENT
    region = array.region(wavenumber)
    vectors = region.vectors(region.lattice(0.1).ravel())
    powers = np.abs(array.responses(vectors, np.array([wavenumber]))[0]) ** 2
    most = float((powers / (powers.sum(axis=0) + 1e-30)).max())
    return max(_ONE_ELEMENT, (1 + most) / 2)


def is_spur(
    lobe: Lobe, bins: Bins, envelopes: Envelopes, dc: int, bin_hz: float, share: float
) -> bool:
    """`dc` is the bin of the centre frequency, whose mean has been removed."""
    if lobe.start <= dc + 1 and lobe.stop >= dc and _is_offset(lobe, bins, envelopes, dc, bin_hz):
        return True
    return _on_one_element(lobe, envelopes.whitening, share) or (
        lobe.beneath.size > 0 and _is_change(lobe, bins, envelopes)
    )


def _is_offset(lobe: Lobe, bins: Bins, envelopes: Envelopes, dc: int, bin_hz: float) -> bool:
    """An offset changes slowly, and to both sides. A transmitter on the centre frequency has
    faster modulation, or else turns one way, since no two crystals agree."""
    beam = envelopes.along(lobe.signature, slice(dc, dc + 1))[0]
    frames = len(beam)
    spectrum = np.abs(np.fft.fft(beam) / frames).astype(float) ** 2 - bins.noise[dc] / frames
    turns = np.fft.fftfreq(frames, 1 / frames)
    slow = spectrum[np.abs(turns) * bin_hz / frames < _SLOW_HZ].sum()
    peak = int(spectrum.argmax())
    line = spectrum.take(range(peak - 1, peak + 2), mode="wrap").sum()
    carrier = abs(turns[peak]) >= _FEWEST_TURNS and line > _ONE_LINE * slow
    return bool(slow > _SLOW_SHARE * lobe.power.sum() and not carrier)


def _on_one_element(lobe: Lobe, axes: Complex, share: float) -> bool:
    """An element's own spur lies along that element's axis, less what is beneath it."""
    if lobe.beneath.size:
        axes = axes - lobe.beneath @ (lobe.beneath.conj().T @ axes)
    shares = np.abs(lobe.signature.conj() @ axes) ** 2 / np.vecdot(axes.T, axes.T).real
    free = len(axes) - lobe.beneath.shape[1]
    return bool(free > 2 and shares.max() > 1 - (1 - share) / 3 ** lobe.beneath.shape[1])


def _is_change(lobe: Lobe, bins: Bins, envelopes: Envelopes) -> bool:
    """Whether its waveform is that beneath it, times a parabola in time.

    A signature that moves is u + t·u′ + t²·u″, so it gives t·s(t) along u′, whatever the array.
    """
    core = lobe.above(1 / VALLEY)
    own = envelopes.along(lobe.signature, core).astype(complex)
    under = np.array([envelopes.along(each, core) for each in lobe.beneath.T], complex)
    if np.vdot(own, own).real > _MOST_CHANGE * np.vdot(under, under).real:
        return False
    time = np.linspace(-1, 1, own.shape[1])
    terms = np.concatenate([under * time**order for order in range(3)]).reshape(-1, own.size)
    parts = np.abs(own.ravel().conj() @ np.linalg.qr(terms.T).Q) ** 2
    leak, change = parts[: len(under)].sum(), parts[len(under) :].sum()
    beyond_noise = np.vdot(own, own).real - leak - bins.noise[core].sum() * len(time)
    return bool(2 * change > beyond_noise)
