"""`doastream evaluate`: results scored against the truth."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from nodes.errors import RunError


def _limit(figure: str) -> Any:
    return typer.Option(
        metavar="X", min=0, help=f"The largest {figure} that passes.", rich_help_panel="Limits"
    )


def evaluate(
    results: Annotated[Path, typer.Argument(help="JSON Lines or CSV from `doastream run`.")],
    truth: Annotated[Path, typer.Argument(help="JSON Lines from `doastream simulate`.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    stream: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which stream, of several.")
    ] = None,
    cutoff: Annotated[
        float, typer.Option(metavar="DEG", help="Degrees within which an estimate counts.")
    ] = 5.0,
    max_rmse: Annotated[float | None, _limit("track RMSE, in degrees,")] = None,
    max_crb_ratio: Annotated[float | None, _limit("ratio to the Cramér-Rao bound")] = None,
    max_miss_rate: Annotated[float | None, _limit("share of missed sources")] = None,
    max_false_tracks: Annotated[int | None, _limit("number of false tracks")] = None,
    max_id_switches: Annotated[int | None, _limit("number of id switches")] = None,
    max_gospa: Annotated[float | None, _limit("GOSPA, in degrees,")] = None,
) -> None:
    """Score results against the truth. The exit code is 1 if a limit is exceeded."""
    from nodes.reports import evaluation

    limits = {
        "rmse_deg": max_rmse,
        "crb_ratio": max_crb_ratio,
        "miss_rate": max_miss_rate,
        "false_tracks": max_false_tracks,
        "id_switches": max_id_switches,
        "gospa": max_gospa,
    }
    score = evaluation.evaluate(results, truth, stream, cutoff)
    shown = json.dumps(asdict(score)) if as_json else evaluation.table(score, limits)
    print(shown, flush=True)
    if failed := evaluation.exceeded(score, limits):
        raise RunError(f"the run misses its limit on {', '.join(failed)}")
