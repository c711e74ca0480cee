"""Made-up arrays with responses of their own, and the files that describe them."""

import h5py
import numpy as np

from pipeline.array.directions import unit_vectors

RING = 0.35 * unit_vectors(np.arange(5) * 72)  # in wavelengths
CABLES = np.array([1, 0.7j, -1.2, 0.9 - 0.5j, -1j])
SQUARE = 0.04 * unit_vectors(np.arange(4) * 90 + 45, [20, -20, 20, -20])  # in metres


def patches(vectors, points=RING):
    """(K, M): lobes that face outward, each leaking into the next, behind unequal cables."""
    outward = points / np.linalg.norm(points, axis=1, keepdims=True)
    alone = (0.1 + (0.5 + 0.5 * vectors @ outward.T) ** 2) * np.exp(2j * np.pi * vectors @ points.T)
    return (alone + 0.15j * np.roll(alone, 1, axis=1)) * CABLES


def shaded(vectors, hertz):
    """(K, F, M): microphones at SQUARE that hear less from behind as the frequency rises, and of
    which two are late."""
    facing = (vectors @ SQUARE.T / 0.04)[:, None]
    gains = 1 - (1 - facing) * 0.4 * (hertz / (hertz + 2000))[:, None]
    leads_s = facing * 0.04 / 343 - np.array([0, 1e-4, 0, 2.5e-4])
    return gains * np.exp(2j * np.pi * hertz[:, None] * leads_s)


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def radio(rng, *angles_deg, length=2048):
    """The patches' samples of sources at 25 dB."""
    signals = 18 * noise(rng, length, len(angles_deg))
    return signals @ patches(unit_vectors(angles_deg)) + noise(rng, length, 5)


def sound(rng, angle_deg, elevation_deg=0, length=8000, rate=16_000):
    """The shaded microphones' samples of a hiss at 30 dB."""
    own = shaded(unit_vectors([angle_deg], elevation_deg), np.fft.rfftfreq(length, 1 / rate))[0]
    heard = np.fft.irfft(np.fft.rfft(rng.normal(size=length))[:, None] * own, length, axis=0)
    return 0.1 * (heard + 0.03 * rng.normal(size=heard.shape))


def error(these, those):
    """The rms sine of the angle between responses (..., M)."""
    these, those = (x / np.linalg.norm(x, axis=-1, keepdims=True) for x in (these, those))
    return np.sqrt(np.mean(1 - np.abs((these.conj() * those).sum(axis=-1)) ** 2))


def impulses(angles_deg, elevations_deg, rate=32_000, taps=128):
    """(K, M, taps), of the shaded microphones."""
    hertz = np.fft.rfftfreq(taps, 1 / rate)
    late = np.exp(-2j * np.pi * hertz * 40 / rate) * np.cos(np.pi * hertz / rate) ** 2
    spectra = shaded(unit_vectors(angles_deg, elevations_deg), hertz) * late[:, None]
    return np.fft.irfft(spectra, taps, axis=1).transpose(0, 2, 1)


def write_sofa(path, angles_deg, elevations_deg=0, **changes):
    """Of the shaded microphones. A change is a variable's values, or them and their Type."""
    angles_deg, elevations_deg = np.broadcast_arrays(angles_deg, elevations_deg)
    places = np.c_[-angles_deg % 360, elevations_deg, np.full(len(angles_deg), 1.5)]
    variables = {
        "Data_IR": impulses(angles_deg, elevations_deg),
        "Data_SamplingRate": [32_000.0],
        "Data_Delay": np.zeros((1, 4)),
        "SourcePosition": (places, "spherical"),
    }
    with h5py.File(path, "w") as file:
        file.attrs.update(Conventions=np.bytes_("SOFA"), SOFAConventions=np.bytes_("GeneralFIR"))
        for key, given in (variables | changes).items():
            values, kind = given if isinstance(given, tuple) else (given, None)
            if values is not None:
                file[key.replace("_", ".")] = values
            if kind is not None:
                file[key].attrs["Type"] = np.bytes_(kind)
    return path
