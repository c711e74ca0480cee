"""All the nodes of a run, started, watched and cleaned up as one."""

import math
import selectors
import signal
import threading
import time
from contextlib import ExitStack
from typing import Any, Self

import structlog

from nodes import logs
from nodes.errors import RunError, stream_failure
from nodes.output.destination import check_destinations
from nodes.runtime.health import HUNG_S, SILENCE_S, State
from nodes.runtime.layout import Layout
from nodes.runtime.process import DISMISSAL_S, NodeProcess
from nodes.settings.model import Settings

__all__ = ["Supervisor"]

log = structlog.get_logger()

_TURN_S = 0.1
_DRAIN_S = 2.0  # for what is under way when a run is stopped
_SEPARATE_GRACE_S = 15.0  # more for a separate node, which holds some seconds of samples


class Supervisor:
    """Runs the nodes for `settings` on free loopback ports, within a `with` block.

        settings = load_settings(input="sim:static", publish="tcp://127.0.0.1:0", subscribers=1)
        with Supervisor(settings) as run, Subscriber(run.address) as results:
            ...

    Without `estimate`, it only records.
    """

    def __init__(self, settings: Settings, estimate: bool = True) -> None:
        self.address: str | None = None  # the publisher's, with the port that it got
        self.audio_address: str | None = None  # and that of --audio
        self.metrics_address: str | None = None  # HOST:PORT
        self.progress: dict[str, dict[str, Any]] = {}  # by stream: health, and `tracks` at its end
        self.recorded: dict[str, dict[str, int]] = {}  # the recorder's counts, once a stream ends
        self.separated: dict[str, dict[str, int]] = {}  # and the separate node's
        self._settings, self._estimate = settings, estimate
        streams = settings.each_stream()
        self._streams = list(streams)
        self._replays = tuple(name for name, each in streams.items() if not each.sheds)
        self._live = len(self._replays) < len(streams)
        self._nodes: dict[str, NodeProcess] = {}
        self._failures: dict[str, Exception] = {}  # by stream
        self._stillborn: set[str] = set()
        self._error: BaseException | None = None
        self._going = self._ingest_restarts = False
        budgets_s = [each.time_budget or 0.0 for each in streams.values()]
        self._hung_s, self._checked_at = HUNG_S + max(budgets_s), time.monotonic()
        self._deadline: float | None = None
        self._resources = ExitStack()
        self._thread = threading.Thread(target=self._watch, name="supervisor", daemon=True)
        self._over = threading.Event()

    @property
    def pids(self) -> dict[str, int]:
        """The nodes that are running now, by name."""
        return {name: pid for name, node in self._nodes.items() if (pid := node.pid)}

    def __enter__(self) -> Self:
        check_destinations(self._settings)
        if not structlog.is_configured():  # which would print everything, on standard output
            logs.configure(self._settings.log_format, self._settings.log_level)
        with ExitStack() as resources:
            layout = Layout(self._settings, resources, self._estimate)
            self.address, self.audio_address = layout.address, layout.audio_address
            self.metrics_address = layout.metrics and layout.metrics.removeprefix("tcp://")
            # Estimators take longest to load, so they go first.
            for name, job in sorted(layout.jobs.items(), key=lambda e: e[1].role != "estimate"):
                node = NodeProcess(name, job, self._streams, self._settings.log_level)
                self._nodes[name] = node
                resources.callback(node.close)
                node.start()
            self._resources = resources.pop_all()
        self._thread.start()
        return self

    def wait(self, timeout_s: float | None = None) -> bool:
        """Whether the run is over. Raises InputError, RunError or BrokenPipeError if it failed."""
        if not self._over.wait(timeout_s):
            return False
        if self._error is not None:
            raise self._error
        if self._failures:
            name, error = next(iter(self._failures.items()))
            where = "" if len(self._streams) == 1 else f"stream {name!r}: "
            raise type(error)(f"{where}{error}")  # anew, so that it is worded for this caller
        return True

    def stop(self) -> None:
        """End the streams, and give what is under way a moment to come out. It does not block."""
        if self._deadline is None:
            self._deadline = time.monotonic() + _DRAIN_S * self._going

    def __exit__(self, *_: object) -> None:
        try:
            self.stop()
            self._over.wait()
        finally:
            self._deadline = -math.inf
            self._thread.join()

    def _watch(self) -> None:
        try:
            told = False
            while not self._complete():
                if self._deadline is not None and not told:
                    for node in self._nodes.values():
                        node.order("stop")
                    told = True
                self._turn()
                self._check_pulses()
        except BaseException as error:
            self._error = error
        finally:
            for node in self._nodes.values():
                node.dismiss()
            self._resources.close()
            self._over.set()

    def _complete(self) -> bool:
        grace_s = _SEPARATE_GRACE_S if self._going and "separate" in self.pids else 0.0
        if self._deadline is not None and time.monotonic() >= self._deadline + grace_s:
            return True
        sinks = [node for node in self._nodes.values() if node.job.streams is not None]
        ended = all(node.line is None and node.restart_at is None for node in sinks)
        return ended or len(self._stillborn) == len(self._streams)

    def _turn(self) -> None:
        with selectors.PollSelector() as selector:
            for node in self._nodes.values():
                if node.restart_at is not None and time.monotonic() >= node.restart_at:
                    node.start()
                if node.line is not None:
                    selector.register(node.line, selectors.EVENT_READ, node)
            readable = [key.data for key, _ in selector.select(_TURN_S)]
        news = [(node, node.events()) for node in readable]
        for node, events in news:  # deaths first, as they explain their neighbours' complaints
            if events is None:
                self._ended(node, node.reap())
        for node, events in news:
            for event in events or ():
                self._heard(node, event)

    def _check_pulses(self) -> None:
        """Name a live node that stands still, and end one that has hung if a restart follows.

        A long turn of ours counts little, since all the nodes were then suspended too.
        """
        now = time.monotonic()
        passed_s, self._checked_at = min(now - self._checked_at, 10 * _TURN_S), now
        for node in self._nodes.values() if self._live else ():
            still_s = node.still_for(passed_s)
            if still_s > SILENCE_S and not node.stalled:
                log.warning(f"the {node.name} node has stalled", node=node.name, pid=node.pid)
            node.stalled = still_s > SILENCE_S
            if still_s > self._hung_s and self._restartable(node):
                node.last_error = f"it hung for {self._hung_s:g} s"
                node.dismiss()
                if still_s > self._hung_s + DISMISSAL_S:
                    node.kill()

    def _restartable(self, node: NodeProcess) -> bool:
        """Not while a replay is under way, which must be whole or fail."""
        live = self._live and all(map(self._delivered, self._replays))
        return node.ready and live and (node.name != "ingest" or self._ingest_restarts)

    def _delivered(self, stream: str) -> bool:
        published = self.progress.get(stream, {}).get("state") in (State.ENDED, State.FAILED)
        recorded = stream in self.recorded or "record" not in self._nodes
        separated = stream in self.separated or "separate" not in self._nodes
        return recorded and separated and (published or not self._estimate)

    def _heard(self, node: NodeProcess, event: dict[str, Any]) -> None:
        match event["event"]:
            case "log":
                entry = event["entry"]
                getattr(log, entry.pop("level"))(entry.pop("event"), node=node.name, **entry)
            case "ready":
                self._ready(node, event)
            case "progress" if event["stream"] in node.job.over:
                pass  # a new life knows less of it than the last one told us
            case "progress":
                self.progress = self.progress | {
                    event["stream"]: {"tracks": []} | event["progress"]
                }
            case "recorded":
                self.recorded = self.recorded | {event["stream"]: event["counts"]}
            case "separated":
                self.separated = self.separated | {event["stream"]: event["counts"]}
            case "unread":  # the audio's pipe was closed
                self.stop()
            case "failed":
                failure = stream_failure(event["error"], event["bad_input"])
                if self._failures.setdefault(event["stream"], failure) is failure:
                    self._report_failure(node, event, failure)
                if event.get("stillborn"):
                    self._stillborn.add(event["stream"])
            case "fatal" if not node.job.restarts:
                raise stream_failure(event["error"], event["bad_input"])
            case _:
                node.last_error = event["error"]

    def _report_failure(self, node: NodeProcess, event: dict[str, Any], failure: Exception) -> None:
        """Say it now if the run goes on. Otherwise it is the run's last word."""
        aside = node.name in ("record", "separate") and self._estimate
        if len(self._streams) > 1 or (aside and not event.get("stillborn")):
            log.error(str(failure), stream=event["stream"])

    def _ready(self, node: NodeProcess, event: dict[str, Any]) -> None:
        node.ready = True
        if node.name == "ingest":
            self._ingest_restarts, node.hangs_up = event["restartable"], event["hangs_up"]
        if self._going and node.name == "ingest":
            node.order("go")
        elif not self._going and all(each.ready for each in self._nodes.values()):
            self._going = True
            self._nodes["ingest"].order("go")
            (log.info if self._live else log.debug)("running", pids=self.pids)

    def _ended(self, node: NodeProcess, status: int) -> None:
        if (status == 0 and node.job.streams is not None) or self._deadline is not None:
            return
        if status == 128 + signal.SIGPIPE:
            raise BrokenPipeError
        how = node.last_error or (
            f"signal {-status}, {signal.strsignal(-status)}" if status < 0 else f"status {status}"
        )
        if not self._restartable(node):
            raise RunError(f"the {node.name} node died ({how}), so the results are incomplete")
        delay_s = node.schedule_restart(self._replays)
        log.warning(f"the {node.name} node died: restarting it", cause=how, delay_s=delay_s)
