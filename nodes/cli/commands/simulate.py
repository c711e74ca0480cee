"""`doastream simulate`: a scenario as a recording with its truth, or as a live feed."""

from pathlib import Path
from typing import Annotated

import typer

from nodes.cli.flags import with_settings
from nodes.files.guard import check_output
from nodes.scenarios import builtin_scenarios, load_scenario, scenario_path
from nodes.settings.model import Logging, Naming, Security, Settings
from pipeline.errors import InputError

_SCENARIO_HELP = f"A TOML file, or one of {', '.join(builtin_scenarios())}."
_OUT_HELP = "Write BASE.sigmf-meta, BASE.sigmf-data and BASE.truth.jsonl; or a .wav."
_SERVE_HELP = "Be a live feed at tcp://HOST:PORT, for `doastream run ADDRESS`."
_PACE_HELP = "Serve at X times real time. Default: 1."
_DURATION_HELP = "Stop after S seconds, repeating the scene if it is shorter."


@with_settings(Naming, Logging, Security)
def simulate(
    settings: Settings,
    scenario: Annotated[str, typer.Argument(help=_SCENARIO_HELP)],
    out: Annotated[Path | None, typer.Option(metavar="BASE", help=_OUT_HELP)] = None,
    address: Annotated[
        str | None, typer.Option("--serve", metavar="ADDRESS", help=_SERVE_HELP)
    ] = None,
    pace: Annotated[float | None, typer.Option(metavar="X", help=_PACE_HELP)] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Replace the scenario's seed.")
    ] = None,
    duration: Annotated[float | None, typer.Option(metavar="S", help=_DURATION_HELP)] = None,
) -> None:
    """Simulate a scene with known truth."""
    from nodes.simulator.export import adjusted, export, output_paths

    if (out is None) == (address is None):
        raise InputError("give one of --out BASE, for files, and --serve ADDRESS, for a live feed")
    scene = adjusted(load_scenario(scenario), seed, duration)
    if address is not None:
        from nodes.cli.signals import ending_on_signals
        from nodes.simulator.serving import serve
        from nodes.sources.base import InputOptions

        options = InputOptions(stop_s=duration, pace=1.0 if pace is None else pace)
        with ending_on_signals():
            serve(scene, address, options, settings)
    elif out is not None:
        if pace is not None:
            raise InputError("files are written flat out: leave out --pace, or give --serve")
        for path in output_paths(out):
            check_output(path, [scenario_path(scenario), scene.calibration, *settings.files_read()])
        export(scene, out, duration)
        print(*output_paths(out), sep="\n")
