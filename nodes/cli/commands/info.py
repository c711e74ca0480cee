"""`doastream info`: what is in a capture, and what is wrong with it."""

import json
from typing import Annotated

import typer

from nodes.cli.flags import with_settings
from nodes.settings.model import Geometry, Input, Logging, Naming, Settings, Signal


@with_settings(Input, Geometry, Signal, Naming, Logging, inputs=True)
def info(
    settings: Settings,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Say what is in a capture, and what is wrong with it."""
    from nodes.cli.capture_report import as_text, capture_report

    report = capture_report(settings)
    print(json.dumps(report, allow_nan=False) if as_json else as_text(report))
