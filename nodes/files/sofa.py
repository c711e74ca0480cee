"""SOFA files: responses by direction, as impulse responses (FIR) or as spectra (TF).

SOFA's x is ahead and its y is left, so its azimuth runs anticlockwise.
"""

import math
from pathlib import Path

import h5py
import numpy as np

from pipeline.array.geometry import MAX_SENSORS
from pipeline.array.sweep import Sweep
from pipeline.array.sweep_cover import spread_evenly
from pipeline.errors import InputError
from pipeline.types import Complex, Real

MAX_VALUES = 1 << 26  # of one variable: 4,096 directions of 32 receivers and 512 taps
MAX_DIRECTIONS = 1 << 16

_FREQUENCIES = 256
_MOST_USED, _MOST_SPECTRA = 1500, 1 << 23  # directions; and those times receivers and frequencies
_LONGEST_TAPS = 1024  # A longer response holds a room, of which only the direct sound is kept.
_DIRECT_S, _DIRECT_TAPS = 0.006, 256
_SAME_RING_DEG, _FEWEST_IN_RING = 0.5, 12
_SAME_DISTANCE = 0.8  # of the furthest sources'; nearer ones are left out
_DAMAGED = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError, MemoryError)


def read_sofa(path: str | Path, highest_hz: float, elevation_deg: float | None) -> Sweep:
    """The responses up to `highest_hz`. If it has a ring at `elevation_deg`, only that ring's."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            return _read(file, highest_hz, elevation_deg)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except _DAMAGED as error:
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"{path} is damaged ({cause}): get a whole copy of it") from None


def _read(file: h5py.File, highest_hz: float, elevation_deg: float | None) -> Sweep:
    if "directivity" in _text(file, "SOFAConventions"):
        raise InputError("it holds how a source radiates: give the responses of an array or a head")
    timed = _has(file, "Data.IR")
    if not timed and not _has(file, "Data.Real"):
        raise InputError(
            "it has neither Data.IR nor Data.Real: give a whole SOFA file, of FIR or TF"
        )
    data = _variable(file, "Data.IR" if timed else "Data.Real")
    if data.ndim < 3 or math.prod(data.shape[3:]) != 1:
        raise InputError(
            f"its data have the shape {data.shape}: give (directions, receivers, "
            f"{'taps' if timed else 'frequencies'}), of one emitter"
        )
    count, receivers, _ = data.shape[:3]
    if not (2 <= receivers <= MAX_SENSORS and count <= MAX_DIRECTIONS):
        raise InputError(
            f"it has {receivers} receivers and {count} directions: give 2 to {MAX_SENSORS} "
            f"receivers, and at most {MAX_DIRECTIONS} directions"
        )
    places = _sources(file, count)
    used = _chosen(places, elevation_deg, receivers)
    if timed:
        hertz, spectra = _transformed(file, _values(data, np.float32)[used], used, highest_hz)
    else:
        hertz, spectra = _as_stored(file, data, used, highest_hz)
    vectors = places[used] / np.linalg.norm(places[used], axis=1, keepdims=True)
    heard = np.linalg.norm(spectra, axis=2) > 0
    if not (live := spectra.any(axis=(0, 1))).all():
        raise InputError(f"receiver {live.argmin()} (counting from 0) is silent: give another file")
    bins = heard.any(axis=0)  # a table may be padded with zeros
    sweep = Sweep(vectors, hertz[bins], spectra[:, bins], heard[:, bins].astype(float))
    return sweep.of(np.flatnonzero(heard.any(axis=1)))


def _has(file: h5py.File, name: str) -> bool:
    """Without following a link."""
    return file.get(name, getlink=True) is not None


def _variable(file: h5py.File, name: str) -> h5py.Dataset:
    """One that is safe to read: in this file, of numbers, and not too large."""
    link = file.get(name, getlink=True)
    if link is None:
        raise InputError(f"it has no {name}, which SOFA requires: write it again")
    found = file[name] if isinstance(link, h5py.HardLink) else None
    if not isinstance(found, h5py.Dataset) or found.external or found.is_virtual:
        raise InputError(f"its {name} points elsewhere: give a file that holds its own values")
    if found.dtype.kind not in "fiu" or not found.size:
        raise InputError(f"its {name} holds no numbers: write it again")
    if (size := max(math.prod(found.shape), math.prod(found.chunks or ()))) > MAX_VALUES:
        raise InputError(
            f"its {name} has {size:,} values, above the limit of {MAX_VALUES:,}: keep fewer "
            "directions, or only the start of each response"
        )
    if not found.id.get_storage_size():
        raise InputError(f"its {name} was never written: write it again")
    return found


def _values(variable: h5py.Dataset, kind: type = np.float64) -> Real:
    values: Real = variable.astype(kind)[...]
    if not -1e30 < values.min() <= values.max() < 1e30:  # netCDF fills gaps with 1e37
        raise InputError(f"its {variable.name[1:]} has missing or infinite values: write it again")
    return values.reshape(values.shape[:3])


def _text(item: h5py.HLObject, name: str) -> str:
    value = item.attrs.get(name, "")
    value = value.ravel()[0] if isinstance(value, np.ndarray) and value.size else value
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).lower()


def _each(file: h5py.File, name: str, count: int, columns: int) -> Real:
    """A variable that is given once, or for each measurement, as (count, columns)."""
    values = _values(_variable(file, name))
    if values.size not in (columns, count * columns) or values.shape[1:2] not in ((), (columns,)):
        raise InputError(
            f"its {name} has the shape {values.shape}: give (1, {columns}) or ({count}, {columns})"
        )
    return np.broadcast_to(values.reshape(-1, columns), (count, columns))


def _points(file: h5py.File, name: str, count: int, usual: tuple[float, ...] = ()) -> Real:
    """In SOFA's Cartesian frame, (count, 3)."""
    if usual and not _has(file, name):
        return np.broadcast_to(usual, (count, 3))
    values = _each(file, name, count, 3)
    described = file[name]
    if name == "ListenerUp" and "Type" not in described.attrs and _has(file, "ListenerView"):
        described = _variable(file, "ListenerView")  # whose type it shares
    kind, units = _text(described, "Type").strip(), _text(described, "Units")
    if kind == "cartesian" or (not kind and "deg" not in units and (usual or units)):
        return values
    if kind != "spherical" and not (not kind and "deg" in units):
        raise InputError(f"its {name} has the Type {kind[:40]!r}: give spherical or cartesian")
    azimuth, elevation = (values if "radian" in units else np.radians(values)).T[:2]
    level = np.cos(elevation)
    ways = np.stack([np.cos(azimuth) * level, np.sin(azimuth) * level, np.sin(elevation)], axis=1)
    return ways * values[:, 2:]


def _sources(file: h5py.File, count: int) -> Real:
    """Where each source stood as the listener saw it, which may have been turned; in our frame."""
    offsets = _points(file, "SourcePosition", count)
    offsets = offsets - _points(file, "ListenerPosition", count, (0, 0, 0))
    ahead = _points(file, "ListenerView", count, (1, 0, 0))
    right = np.cross(ahead, _points(file, "ListenerUp", count, (0, 0, 1)))
    axes = np.stack([right, ahead, np.cross(right, ahead)], axis=1)
    lengths = np.linalg.norm(axes, axis=2, keepdims=True)
    if not (lengths.all() and offsets.any(axis=1).all()):
        raise InputError(
            "a source is at the listener's own place, or the listener faces nowhere: check "
            "SourcePosition, ListenerView and ListenerUp"
        )
    return np.einsum("kij,kj->ki", axes / lengths, offsets)


def _chosen(places: Real, elevation_deg: float | None, receivers: int) -> np.ndarray:
    """The indices of the measurements to use."""
    distances = np.linalg.norm(places, axis=1)
    vectors = places / distances[:, None]
    # Where one direction was measured at several distances, the furthest serves.
    _, which = np.unique(vectors.round(3) + 0.0, axis=0, return_inverse=True)
    furthest = np.zeros(len(places))
    np.maximum.at(furthest, which.ravel(), distances)
    kept = distances > _SAME_DISTANCE * furthest[which.ravel()]
    if elevation_deg is not None:
        off_deg = np.degrees(np.arcsin(vectors[:, 2].clip(-1, 1))) - elevation_deg
        if (ring := kept & (np.abs(off_deg) < _SAME_RING_DEG)).sum() >= _FEWEST_IN_RING:
            kept = ring
    most = min(max(_MOST_SPECTRA // (receivers * _FREQUENCIES), 128), _MOST_USED)
    return np.flatnonzero(kept)[spread_evenly(vectors[kept], most)]


def _transformed(
    file: h5py.File, taps: Real, used: np.ndarray, highest_hz: float
) -> tuple[Real, Complex]:
    """Frequencies (F,) and spectra (K, F, M), of impulse responses (K, M, taps)."""
    rates_hz = _values(_variable(file, "Data.SamplingRate"))
    if not 0 < (rate_hz := float(rates_hz.min())) == rates_hz.max():
        raise InputError(f"its Data.SamplingRate is {rate_hz:g} Hz: give one positive rate")
    delays = np.zeros(taps.shape[:2])
    if _has(file, "Data.Delay"):
        delays = _each(file, "Data.Delay", len(file["Data.IR"]), taps.shape[1])[used]
    if taps.shape[2] > _LONGEST_TAPS:
        taps, starts = _direct_sound(taps, max(round(_DIRECT_S * rate_hz), _DIRECT_TAPS))
        delays = delays + starts
    hertz = np.arange(1, _FREQUENCIES + 1) * min(highest_hz, rate_hz / 2) / (_FREQUENCIES + 1)
    turns = -2j * np.pi * hertz / rate_hz
    kernel = np.exp(np.outer(np.arange(taps.shape[2]), turns)).astype(np.complex64)
    spectra = (taps.reshape(-1, len(kernel)) @ kernel.view(np.float32)).view(np.complex64)
    delayed = spectra.reshape(*delays.shape, -1) * np.exp(delays[..., None] * turns)
    return hertz, delayed.transpose(0, 2, 1)


def _direct_sound(taps: Real, length: int) -> tuple[Real, Real]:
    """A tapered stretch of each response around its onset, and the tap (K, M) where it starts."""
    length = min(length, taps.shape[2])
    sizes, lead = np.abs(taps), length // 4
    onsets = (sizes >= 0.25 * sizes.max(axis=2, keepdims=True)).argmax(axis=2)
    # A shaded receiver may hear a wall louder than the source.
    starts = np.minimum(onsets, onsets.min(axis=1, keepdims=True) + length // 2) - lead
    at = starts[..., None] + np.arange(length + lead)
    inside = (at >= 0) & (at < taps.shape[2])
    taper = np.sin(np.pi / 2 * np.minimum(np.arange(length + lead, 0, -1) / lead, 1)) ** 2
    cut = np.take_along_axis(taps, np.where(inside, at, 0), axis=2) * inside
    return cut * taper.astype(np.float32), starts


def _as_stored(
    file: h5py.File, real: h5py.Dataset, used: np.ndarray, highest_hz: float
) -> tuple[Real, Complex]:
    hertz, imaginary = _values(_variable(file, "N")).ravel(), _variable(file, "Data.Imag")
    if imaginary.shape != real.shape or len(hertz) != real.shape[2] or (np.diff(hertz) <= 0).any():
        raise InputError("its Data.Real, Data.Imag and N disagree: give N as rising frequencies")
    bins = np.flatnonzero((hertz > 0) & (hertz <= highest_hz))
    if not len(bins):
        raise InputError(f"it has no frequency below {highest_hz:g} Hz: check --sample-rate")
    bins = bins[:: math.ceil(len(bins) / (2 * _FREQUENCIES))]
    parts = [
        _values(each, np.float32)[used][:, :, bins].astype(float) for each in (real, imaginary)
    ]
    return hertz[bins], (parts[0] + 1j * parts[1]).transpose(0, 2, 1)
