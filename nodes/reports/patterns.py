"""A measured response as a figure: each channel's gain and phase, by angle."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from nodes.files.guard import atomic_path
from pipeline.array.directions import unit_vectors
from pipeline.array.measured import MeasuredArray
from pipeline.errors import InputError

_MOST_FREQUENCIES, _MOST_NAMED = 4, 10
_RANGE_DB = 40.0


def check_picture(out: Path, response: Path) -> None:
    if out.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{out} names no picture format: end it with .png, .svg or .pdf")
    if out.resolve() == response.resolve():
        raise InputError(f"--out and --plot both name {out}: give each its own name")


def draw_patterns(array: MeasuredArray, out: Path) -> None:
    """A column for each of a few frequencies, at the elevation that is nearest to level.

    The source's own level and phase are unknown, so each channel is shown against them all.
    """
    chosen = np.linspace(0, len(array.wavenumbers) - 1, _MOST_FREQUENCIES).round().astype(int)
    wavenumbers = np.unique(np.array(array.wavenumbers)[chosen])
    low, high = array.sector_deg or (-180, 180)
    angles_deg = np.linspace(low, high, 721)
    elevation_deg = float(np.clip(0, *array.elevation_deg or (0, 0)))
    vectors = unit_vectors(angles_deg, elevation_deg)
    figure = Figure(figsize=(2.5 + 3.8 * len(wavenumbers), 7.5), layout="constrained")
    figure.suptitle(f"The measured response at elevation {elevation_deg:g}°")
    for at, (k, own) in enumerate(
        zip(wavenumbers, array.responses(vectors, wavenumbers), strict=True)
    ):
        gains = figure.add_subplot(2, len(wavenumbers), at + 1, projection="polar")
        powers = np.abs(own) ** 2 + 1e-12
        gains_db = 10 * np.log10(powers / powers.mean(axis=0))
        top_db = 5 * np.ceil(gains_db.max() / 5 + 0.01)
        lines = gains.plot(np.radians(angles_deg), np.maximum(gains_db.T, top_db - _RANGE_DB))
        gains.set(theta_zero_location="N", theta_direction=-1, ylim=(top_db - _RANGE_DB, top_db))
        gains.set_yticks(np.arange(top_db, top_db - _RANGE_DB, -10))
        where = f" at {k * array.speed_m_s:,.0f} Hz" if array.speed_m_s else ""
        gains.set_title(f"gain in dB{where}")
        left = own * np.exp(-2j * np.pi * k * array.points @ vectors.T)
        common = np.linalg.svd(left, full_matrices=False)[0][:, 0]
        common *= np.exp(-1j * np.angle(common[0]))
        phases_deg = np.angle(left * (common.conj() @ left).conj(), deg=True)
        phases_deg[np.abs(np.diff(phases_deg, append=phases_deg[:, -1:])) > 180] = np.nan
        phases = figure.add_subplot(2, len(wavenumbers), len(wavenumbers) + at + 1)
        phases.plot(angles_deg, phases_deg.T)
        phases.set(xlabel="angle (°)", ylabel="phase beyond a plane wave's (°)", ylim=(-180, 180))
        phases.grid(color="#eef0f2")
    if array.sensors <= _MOST_NAMED:
        names = [str(channel) for channel in range(array.sensors)]
        figure.legend(lines, names, title="channel", loc="outside right center")
    with atomic_path(out) as scratch:
        figure.savefig(scratch, format=out.suffix[1:].lower())
