"""Varied problems for the solver, and a certificate in plain NumPy that shares no code with it."""

import numpy as np
from scipy.optimize import minimize_scalar

from benchmarks.scenes.noise import noise


def atoms(omega, frequencies):
    return np.exp(2j * np.pi * np.multiply.outer(np.asarray(omega), frequencies))


def paper_eta(y, noise_var):
    return np.sqrt((y.size + 2 * np.sqrt(y.size)) * noise_var)


def varied_stream(seed, windows, most_sensors=64, most_snapshots=1000):
    """omega, η and overlapping windows: M from 3, L from 1, SNR from −10 to 60 dB.

    Arrays are full or sparse. Sources may be close, coherent, or of very different power.
    """
    rng = np.random.default_rng(seed)
    sensors = round(np.exp(rng.uniform(np.log(3), np.log(most_sensors))))
    snapshots = round(np.exp(rng.uniform(0, np.log(most_snapshots))))
    size = sensors if rng.random() < 0.6 else int(sensors * rng.uniform(1.2, 3)) + 1
    omega = np.sort(rng.choice(size, sensors, replace=False))
    count = rng.integers(1, min(sensors, 9))
    frequencies = rng.random(count)
    if count > 1 and rng.random() < 0.4:
        frequencies[1] = frequencies[0] + rng.uniform(0.05, 1) / size
    hop = max(int(snapshots * rng.choice([0.1, 0.25, 1])), 1)
    signals = noise(rng, count, snapshots + (windows - 1) * hop)
    if rng.random() < 0.3:
        signals[-1] = signals[0] * np.exp(2j * np.pi * rng.random())
    signals[1:] *= 10 ** rng.uniform(-1, 0, (count - 1, 1))
    noise_var = 10 ** (-rng.uniform(-10, 60) / 10)
    stream = atoms(omega, frequencies) @ signals
    stream += np.sqrt(noise_var) * noise(rng, *stream.shape)
    found = [stream[:, k * hop : k * hop + snapshots] for k in range(windows)]
    return omega, paper_eta(found[0], noise_var), found


def highest_beam(omega, dual):
    """max over f of ‖a(f)ᴴ·dual‖: a dense FFT scan, then a search around each high peak."""
    dual = np.linalg.qr(dual.conj().T, mode="r").conj().T  # the same beams, from M columns at most
    points = 64 * (int(np.max(omega)) + 1)
    padded = np.zeros((points, dual.shape[1]), complex)
    padded[omega] = dual
    scan = np.linalg.norm(np.fft.fft(padded, axis=0), axis=1)
    peaks = (scan >= np.roll(scan, 1)) & (scan >= np.roll(scan, -1)) & (scan > 0.995 * scan.max())

    def height_near(cell):
        return -minimize_scalar(
            lambda t: -np.linalg.norm(atoms(omega, (cell + t) / points).conj() @ dual),
            bounds=(-1, 1),
            options={"xatol": 1e-4},
        ).fun

    return max(scan.max(), *map(height_near, np.flatnonzero(peaks)))


def independent_gap(y, omega, eta, result):
    """The worse of the duality gap and the constraint's excess, from the atoms alone."""
    residual = y - atoms(omega, result.frequencies) @ result.amplitudes
    size = np.linalg.norm(residual)
    objective = np.linalg.norm(result.amplitudes, axis=1).sum()
    if objective == 0:
        return max(size / eta - 1, 0.0)
    bound = (np.vdot(residual, y).real - eta * size) / highest_beam(omega, residual)
    return max(abs(objective - bound) / objective, size / eta - 1)
