"""`doastream calibrate`: each channel's gain, phase and delay, from one known source."""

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
    angle_deg: Annotated[
        float,
        typer.Option("--angle", metavar="DEG", help="The source's angle, clockwise from ahead."),
    ],
    path: Annotated[str, typer.Option("--out", metavar="FILE", help="The calibration to write.")],
    elevation_deg: Annotated[
        float | None,
        typer.Option(
            "--source-elevation",
            metavar="DEG",
            help="The source's elevation. By default a fixed --elevation, and else 0.",
        ),
    ] = None,
) -> None:
    """Measure the channels' errors from a capture of one source at a known angle."""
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

    if path == "-":
        raise InputError("a calibration goes to a file: give --out a name")
    # The result replaces any calibration that the settings name, which may be stale or absent.
    settings = settings.model_copy(update={"calibration": None, "scan": False})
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
