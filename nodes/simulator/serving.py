"""A scenario as a live feed in our own format."""

import structlog

from nodes.sender import Sender
from nodes.settings.model import Settings
from nodes.sources.base import InputOptions
from nodes.sources.feeds.simulated import SimulatedSource
from nodes.sources.shaping import Shaped, check_options
from pipeline.simulation.scenario import Scenario

log = structlog.get_logger()


def serve(scenario: Scenario, address: str, options: InputOptions, settings: Settings) -> None:
    """Play it at `options.pace` from when the first receiver comes, and then end the stream."""
    check_options(options)
    simulated = SimulatedSource(scenario, options)
    info = simulated.describe(0)
    with Sender(
        address,
        stream=settings.stream,
        sample_rate_hz=info.sample_rate_hz,
        positions_wavelengths=info.positions_wavelengths,
        positions_m=info.positions_m,
        speed_m_s=info.speed_m_s,
        elevation_deg=info.elevation_deg,
        scenario=simulated.scenario,
        key=settings.key,
        allow=settings.allow,
        insecure=settings.insecure,
    ) as sender:
        print(sender.address, flush=True)
        log.info(f"waiting for a receiver, such as `doastream run {sender.address}`")
        sender.wait_for_receiver()
        log.info("playing")
        for block in Shaped(simulated, options):
            sender.send(block.samples, block.start, info.centre_hz)
