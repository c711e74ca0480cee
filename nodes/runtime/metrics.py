"""A node's Prometheus metrics at /metrics, and its health at /health."""

import json
import re
import socket
import time
from collections.abc import Iterator

import structlog
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from nodes.runtime.health import HUNG_S, Health, Observed, State
from nodes.runtime.web import Answer, serve_http
from nodes.transport.ports import open_port
from pipeline.catalogue import CATALOGUE

log = structlog.get_logger()

_WELL = (State.OK, State.ENDED)
_TOTALS = ("windows", "lost_windows", "lost_samples")
_GAUGES = {
    "windows_per_s": "windows_per_second",
    "sample_age_s": "sample_age_seconds",
    "latency_p50_s": "latency_p50_seconds",
    "latency_p99_s": "latency_p99_seconds",
    "gap": "solver_gap",
}
_NODE_GAUGES = {
    "queue_depth": "queue_depth",
    "silence_s": "silence_seconds",
    "input_level_db": "input_level_db",
    "band_level_db": "band_level_db",
    "centre_hz": "centre_hertz",
}

_Sample = tuple[str, bool, dict[str, str], float]  # name, whether it counts, labels and value


def serve_metrics(node: Observed) -> None:
    """Answer from threads of their own, for as long as the process lasts."""
    address = node.job.metrics
    assert address is not None
    if address in node.job.ports:
        port = socket.socket(fileno=node.job.ports[address])
    else:
        port, address = open_port(address)
        log.info("serving metrics", address=address.replace("tcp", "http", 1))
    registry = CollectorRegistry()
    registry.register(_Collector(node))
    ProcessCollector(registry=registry)
    serve_http(port, lambda path, _: _answer(path.partition("?")[0], node, registry), "metrics")


def _answer(path: str, node: Observed, registry: CollectorRegistry) -> Answer:
    if path == "/metrics":
        return 200, "text/plain; version=0.0.4; charset=utf-8", generate_latest(registry)
    if path not in ("/health", "/alive"):
        return 404, "text/plain", b"try /metrics, /health or /alive\n"
    streams = node.health
    well = time.monotonic() - node.beat_at < HUNG_S
    if path == "/health":
        complete = bool(streams) or not node.control.supervised
        well = well and complete and all(each["state"] in _WELL for each in streams.values())
    body = {"ok": well, "role": node.job.role, "streams": streams}
    return 200 if well else 503, "application/json", json.dumps(body).encode()


class _Collector:
    def __init__(self, node: Observed) -> None:
        self._node = node

    def collect(self) -> Iterator[Metric]:
        families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {}
        samples: list[_Sample] = [
            (f"inlet_{name}", True, {"node": self._node.job.role}, self._node.counters[name])
            for name in ("malformed_messages", "unexpected_messages", "refused_streams")
        ]
        for stream, health in self._node.health.items():
            samples += _samples({"stream": stream}, health)
        for name, counts, labels, value in samples:
            if name not in families:
                kind = CounterMetricFamily if counts else GaugeMetricFamily
                families[name] = kind(f"doastream_{name}", name.replace("_", " "), labels=[*labels])
            families[name].add_metric([*labels.values()], value)
        yield from families.values()


def _samples(stream: dict[str, str], health: Health) -> Iterator[_Sample]:
    yield "stream_ok", False, stream, health["state"] in _WELL
    for key in _TOTALS:
        if key in health:
            yield key, True, stream, health[key]
    for key, name in _GAUGES.items():
        if health.get(key) is not None:
            yield name, False, stream, health[key]
    for status, count in health.get("solver", {}).items():
        yield "solver_windows", True, stream | {"status": status}, count
    found = {each["problem"]: each for each in health.get("problems", ())}
    for code in CATALOGUE if "problems" in health else ():  # from 0, so that a first rise shows
        labels, own = stream | {"problem": code}, found.get(code, {})
        yield "problem", False, labels, own.get("current", False)
        yield "problem_windows", True, labels, own.get("windows", 0)
    for role, report in health["nodes"].items():
        for key, value in report.items():
            if key != "sample_age_s" and re.fullmatch("[a-z_]+", key):
                name = f"node_{_NODE_GAUGES.get(key, key)}"
                yield name, key not in _NODE_GAUGES, stream | {"node": role}, value
