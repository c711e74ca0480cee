"""`doastream compile`: the kernels' machine code, ahead of the first run."""

from dataclasses import replace


def compile() -> None:
    """Compile the solver now, for an image, a read-only install or a prompt first run."""
    import structlog

    from nodes.compiling import told_of_compiling
    from nodes.scenarios import load_scenario
    from nodes.settings.model import StreamSettings
    from nodes.settings.streams import stream_spec
    from nodes.sources.base import InputOptions
    from nodes.sources.feeds.simulated import SimulatedSource
    from pipeline.chain import Pipeline
    from pipeline.estimation.estimator import prepare
    from pipeline.front.scanning import prepare_scan
    from pipeline.settings.estimator import METHODS

    log = structlog.get_logger()
    with told_of_compiling():
        prepare()
        prepare_scan()
        for method in METHODS:
            source = SimulatedSource(load_scenario("static"), InputOptions())
            spec = stream_spec(StreamSettings(method=method), source.describe(0.0))
            pipeline, enough = Pipeline(spec), spec.plan.window_samples + spec.plan.hop_samples
            for block in source:
                pipeline.push(replace(block, samples=block.samples[: enough - block.start]))
                if block.end >= enough:
                    break
    log.info("the solver is compiled")
