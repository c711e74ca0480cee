"""The paper's four figures, drawn from our own trials."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.noisy import FREQUENCIES, POWERS, Run
from benchmarks.paper.sweeps import CORRELATIONS, Phase, Scale, Separation, Tallies, line


def against_separation(
    scale: Scale, tallies: Tallies, curves: dict[str, tuple[int, float]]
) -> Figure:
    """`curves` gives each label its number of snapshots and its share of coherent sources."""
    figure = Figure((9, 3.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (spacing, separations) in zip(panels, scale.separations.items(), strict=True):
        for (label, kind), marker in zip(curves.items(), "os^vx", strict=False):
            rates = [tallies[Separation(spacing, step, *kind)].rate for step in separations]
            axes.plot(separations, rates, marker=marker, fillstyle="none", label=label)
        axes.set(title=f"{spacing} frequencies", xlabel="least separation × N")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("success rate")
    panels[1].legend(loc="lower right")
    return figure


def phase_transitions(scale: Scale, tallies: Tallies) -> Figure:
    figure = Figure((11, 3.2), layout="constrained")
    panels = figure.subplots(1, len(CORRELATIONS), sharey=True)
    for axes, r in zip(panels, CORRELATIONS, strict=True):
        cells = [[Phase(samples, count, r) for samples in scale.samples] for count in scale.counts]
        rates = [[tallies[c].rate if c in tallies else np.nan for c in row] for row in cells]
        mesh = axes.pcolormesh(scale.samples, scale.counts, rates, cmap="gray", vmin=0, vmax=1)
        axes.plot(scale.samples, [line(samples, r) for samples in scale.samples], "tab:orange")
        axes.set(title=f"r = {r:g}", xlabel="samples M", facecolor="lightsteelblue")
    panels[0].set_ylabel("frequencies K")
    figure.colorbar(mesh, ax=panels, label="success rate", pad=0.01)
    return figure


def noisy_cases(runs: dict[str, Run]) -> Figure:
    figure = Figure((11, 3.3), layout="constrained")
    panels, grid = figure.subplots(1, len(runs), sharey=True), np.linspace(0, 1, 4001)
    for axes, (case, run) in zip(panels, runs.items(), strict=True):
        spectrum = run.music.spectrum(grid)
        axes.semilogy(grid, spectrum * POWERS.max() / spectrum.max(), "0.55", lw=1, label="MUSIC")
        axes.vlines(run.anm.frequencies, 1e-9, run.powers, "tab:blue", lw=1)
        axes.plot(run.anm.frequencies, run.powers, "x", color="tab:blue", label="ANM")
        axes.plot(FREQUENCIES, POWERS, "o", color="tab:red", fillstyle="none", ms=9, label="truth")
        axes.set(title=case, xlabel="frequency", ylim=(1e-7, 10))
    panels[0].set_ylabel("power")
    panels[0].legend(loc="lower right")
    return figure
