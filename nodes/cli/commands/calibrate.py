"""`doastream calibrate`: channel errors from one known source, or a response from a sweep."""

from collections.abc import Iterator
from typing import Annotated

import typer

from nodes.cli.flags import with_settings
from nodes.logs import printable
from nodes.settings.model import Geometry, Input, Logging, Naming, Settings, Signal
from pipeline.errors import InputError


@with_settings(Input, Geometry, Signal, Naming, Logging, inputs=True)
def calibrate(
    settings: Settings,
    path: Annotated[str, typer.Option("--out", metavar="FILE", help="The calibration to write.")],
    angle_deg: Annotated[
        float | None,
        typer.Option("--angle", metavar="DEG", help="The source's angle, clockwise from ahead."),
    ] = None,
    table: Annotated[
        str | None,
        typer.Option(
            "--sweep",
            metavar="TABLE",
            help="Measure the response by direction, from a table of file and angle_deg, and "
            "perhaps elevation_deg, start and stop.",
        ),
    ] = None,
    picture: Annotated[
        str | None,
        typer.Option("--plot", metavar="FILE", help="Draw a sweep's patterns: .png, .svg or .pdf."),
    ] = None,
    elevation_deg: Annotated[
        float | None,
        typer.Option(
            "--source-elevation",
            metavar="DEG",
            help="The source's elevation. By default a fixed --elevation, and else 0.",
        ),
    ] = None,
) -> None:
    """Measure the channels' errors from one source at a known angle, or the whole response."""
    if (angle_deg is None) == (table is None):
        raise InputError(
            "give either --angle, for one source at a known angle, or --sweep, for a table of them"
        )
    if path == "-":
        raise InputError("a calibration goes to a file: give --out a name")
    if isinstance(settings.speed, tuple):
        raise InputError(
            "a calibration needs the speed of its source's wave: give --speed one speed"
        )
    # The result replaces any calibration that the settings name, which may be stale or absent.
    unused = {"calibration": None, "scan": False, "range": None}
    settings = settings.model_copy(update=unused)
    if table is not None:
        from nodes.cli.capture_sweep import calibrate_sweep

        ideal = settings.model_copy(update={"elements": "omni"})  # a sweep measures them
        calibrate_sweep(ideal, table, path, picture, elevation_deg)
    elif picture is not None:
        raise InputError("--plot draws the patterns of a --sweep: leave it out")
    elif angle_deg is not None:
        _calibrate_channels(settings, angle_deg, elevation_deg, path)


def _calibrate_channels(
    settings: Settings, angle_deg: float, elevation_deg: float | None, path: str
) -> None:
    import structlog

    from nodes.cli.one_pass import one_pass
    from nodes.files.calibration import save_calibration
    from nodes.files.guard import check_output
    from nodes.output.problems import log_problems
    from nodes.settings.streams import stream_spec
    from pipeline.array.calibration import measure_calibration
    from pipeline.array.geometry import LinearArray
    from pipeline.front.windower import Windower
    from pipeline.problems import ProblemTally, read_flags
    from pipeline.types import Window

    check_output(path, settings.files_read())
    with one_pass(settings) as (source, info):
        log, problems = structlog.get_logger(), ProblemTally()
        log_problems(log, source.notices)
        spec = stream_spec(settings, info)
        log_problems(log, spec.notices())
        problems.know(spec.notices())
        windower = Windower(spec)
        if elevation_deg is None and not isinstance(spec.array, LinearArray):
            low, high = spec.array.elevation_deg or (-90, 90)
            if low < high:
                log.warning("taking the source to be at 0° of elevation: give --source-elevation")

        def windows() -> Iterator[Window]:
            for block in source:
                for window in windower.push(block):
                    news = problems.count(read_flags(window.span.flags)[1])
                    log_problems(log, (own.notice for own in news))
                    yield window
            yield from windower.finish()

        calibration, quality = measure_calibration(windows(), spec, angle_deg, elevation_deg)
    save_calibration(path, calibration)

    print("channel  gain dB  phase °  delay µs")
    rows = zip(calibration.gain_db, calibration.phase_deg, calibration.delay_s, strict=True)
    for channel, (gain_db, phase_deg, delay_s) in enumerate(rows):
        print(f"{channel:7}  {gain_db:z7.2f}  {phase_deg:z7.1f}  {delay_s * 1e6:z8.3f}")
    print(
        f"\nThe source stood {quality.dominance_db:.1f} dB above all else, over {quality.windows} "
        f"windows. Use it with --calibration {printable(path)}"
    )
