"""`doastream simulate`: a scenario as a recording with its truth."""

from pathlib import Path
from typing import Annotated

import typer

from nodes.files.guard import check_output
from nodes.scenarios import builtin_scenarios, load_scenario, scenario_path

_SCENARIO_HELP = f"A TOML file, or one of {', '.join(builtin_scenarios())}."
_OUT_HELP = "Write BASE.sigmf-meta, BASE.sigmf-data and BASE.truth.jsonl."
_DURATION_HELP = "Stop after S seconds, repeating the scene if it is shorter."


def simulate(
    scenario: Annotated[str, typer.Argument(help=_SCENARIO_HELP)],
    out: Annotated[Path, typer.Option(metavar="BASE", help=_OUT_HELP)],
    seed: Annotated[int | None, typer.Option(min=0, help="Replace the scenario's seed.")] = None,
    duration: Annotated[float | None, typer.Option(metavar="S", help=_DURATION_HELP)] = None,
) -> None:
    """Simulate a scene with known truth."""
    from nodes.scenarios.export import adjusted, export, output_paths

    scene = adjusted(load_scenario(scenario), seed, duration)
    for path in output_paths(out):
        check_output(path, [scenario_path(scenario)])
    export(scene, out, duration)
    print(*output_paths(out), sep="\n")
