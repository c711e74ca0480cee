"""`doastream evaluate`: results scored against the truth."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from nodes.errors import RunError
from pipeline.errors import InputError


def _limit(figure: str) -> Any:
    return typer.Option(
        metavar="X", min=0, help=f"The largest {figure} that passes.", rich_help_panel="Limits"
    )


def evaluate(
    results: Annotated[Path, typer.Argument(help="What `doastream run` or `doastream fix` wrote.")],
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
    max_error: Annotated[float | None, _limit("RMSE of fixes, in metres,")] = None,
    max_false_fixes: Annotated[int | None, _limit("number of false fixes")] = None,
) -> None:
    """Score results, or fixes, against the truth. The exit code is 1 if a limit is exceeded."""
    from nodes.reports import evaluation

    limits = {
        "rmse_deg": max_rmse,
        "crb_ratio": max_crb_ratio,
        "miss_rate": max_miss_rate,
        "false_tracks": max_false_tracks,
        "id_switches": max_id_switches,
        "gospa": max_gospa,
        "error_m": max_error,
        "false_fixes": max_false_fixes,
    }
    score = evaluation.evaluate(results, truth, stream, cutoff)
    if unsuited := [key for key in limits if limits[key] is not None and key not in score]:
        raise InputError(f"{results} has no figure {unsuited[0]}: leave out that limit")
    shown = json.dumps(score) if as_json else evaluation.table(score, limits)
    print(shown, flush=True)
    if failed := evaluation.exceeded(score, limits):
        raise RunError(f"the run misses its limit on {', '.join(failed)}")
