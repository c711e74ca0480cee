"""One scenario on its way through real nodes."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from nodes.runtime.results import results_of
from nodes.runtime.supervisor import Supervisor
from nodes.scenarios import load_scenario
from nodes.settings.loading import load_settings
from nodes.settings.streams import check_length, input_options, stream_spec
from nodes.sources.opening import open_source
from nodes.transport.ports import ANY_PORT
from pipeline.errors import InputError
from pipeline.simulation.scenario import AnyTrueSource


class SimulatedRun:
    """What `simulated_run` hands over."""

    address: str  # the publisher's

    def __init__(self, scenario: str, given: dict[str, Any]) -> None:
        if "input" in given:
            raise InputError("the scenario is a simulated run's input: leave out `input`")
        self.scenario = load_scenario(scenario)
        usual: dict[str, Any] = {"input": f"sim:{scenario}", "publish": ANY_PORT, "subscribers": 1}
        settings = load_settings(**usual | given)
        self.stream = settings.stream
        # A mistake must show now: a consumer would wait for ever for a run that never began.
        with open_source(settings.input, input_options(settings)) as source:
            info = source.describe(0)
        assert info is not None
        check_length(stream_spec(settings, info), info)
        self._supervisor = Supervisor(settings)
        self._readers = ExitStack()

    @property
    def pids(self) -> dict[str, int]:
        """The nodes that are running now, by name."""
        return self._supervisor.pids

    def truth_at(self, time_s: float) -> tuple[AnyTrueSource, ...]:
        """The sources at a record's `time`, each with its `id`, `angle_deg` and `snr_db`.

        Where the array is not a line, each has an `elevation_deg` too.
        """
        return self.scenario.truth_at(time_s)

    def results(self) -> Iterator[dict[str, Any]]:
        """Subscribe, and give each window's record to the end."""
        return self._readers.enter_context(closing(results_of(self._supervisor)))

    @contextmanager
    def playing(self) -> Iterator[None]:
        with self._supervisor as supervisor, self._readers:
            assert supervisor.address is not None
            self.address = supervisor.address
            yield
        supervisor.wait()
