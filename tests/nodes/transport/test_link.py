"""Both ends of a link in one thread, over real sockets."""

import os
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import zmq

from nodes.errors import RunError
from nodes.limits import MAX_QUEUE_BYTES, MAX_STREAMS
from nodes.samples.info import SourceInfo
from nodes.transport.backlog import Backlog
from nodes.transport.inlet import Arrival, Inlet
from nodes.transport.outlet import CREDIT, LIVE_CREDIT, Outlet
from nodes.transport.ports import ANY_PORT
from nodes.transport.pressure import Pressure
from nodes.transport.security import Keys
from nodes.transport.sockets import Dialer, Listener
from nodes.wire.headers import Description, Ending, Open, Status
from nodes.wire.items import Item
from pipeline.types import Block, Span, Window
from tests.support.nodes import until


class Link:
    def __init__(self):
        self.inlet = Inlet(ANY_PORT, Keys(), "samples", lambda _: False, None)
        self.outlet = Outlet(self.inlet.listener.address, Keys())

    def open(self, name="a", wait_s=None, content="samples", session="s", outlet=None):
        description = Description(session, max_wait_s=wait_s, info=SourceInfo(1, True))
        return (outlet or self.outlet).open(name, content, description, Counter())

    def until(self, condition, outlet=None):
        def turn():
            (outlet or self.outlet).collect()
            (outlet or self.outlet).flush()
            self.inlet.collect()
            self.inlet.grant()
            return condition()

        return until(turn, 30)

    def queued(self, name="a"):
        return len(self.inlet.arrivals[name].backlog) if name in self.inlet.arrivals else 0

    def restart(self):
        self.inlet.listener.close()
        self.inlet = Inlet(self.outlet.dialer.address, Keys(), "samples", lambda _: False, None)


@pytest.fixture
def link():
    link = Link()
    yield link
    link.outlet.dialer.close()
    link.inlet.listener.close()


def block(start, samples=1):
    return Item(Block(start, np.zeros((samples, 1), np.float32)), 0)


def test_credit_bounds_a_replay_and_holds_up_no_other_stream(link):
    stuck, free = link.open("a"), link.open("b")
    stuck.backlog.put(block(2 * n) for n in range(100))  # the gaps keep them apart
    link.until(lambda: link.queued() == CREDIT)
    free.end(Ending(0), {})
    link.until(lambda: free.finished)
    assert (link.queued(), len(stuck.backlog)) == (CREDIT, 100 - CREDIT)
    stuck.end(Ending(199), {})
    starts, backlog = [], link.inlet.arrivals["a"].backlog

    def drain():
        starts.extend(backlog.pop().value.start for _ in range(len(backlog)))
        return stuck.finished

    link.until(drain)
    assert starts == list(range(0, 200, 2))


def test_a_backlog_goes_as_one_message_and_a_lone_item_does_not_wait(link):
    substream = link.open()
    substream.backlog.put(block(n) for n in range(50))
    link.until(link.queued)
    substream.backlog.put([block(50)])
    link.until(lambda: link.queued() == 2)
    backlog = link.inlet.arrivals["a"].backlog
    assert [len(backlog.pop().value.samples) for _ in range(2)] == [50, 1]


@pytest.mark.parametrize("wait_s", [60.0, None])
def test_a_live_stream_outlasts_its_receiver_and_a_replay_fails_loudly(link, wait_s):
    substream = link.open(wait_s=wait_s)
    substream.backlog.put([block(0)])
    link.until(link.queued)
    link.restart()
    if wait_s is None:
        with pytest.raises(RunError, match="incomplete"):
            link.until(lambda: False)
    else:
        link.until(lambda: link.inlet.arrivals)
        substream.backlog.put([block(5)])
        link.until(link.queued)


def test_a_live_link_that_falls_silent_is_dialled_again(link, monkeypatch):
    """As when a cable is cut: the connection stays open, and nothing comes back."""
    monkeypatch.setattr("nodes.transport.outlet._SILENCE_S", 0.2)
    substream = link.open(wait_s=60.0)
    substream.backlog.put([block(0)])
    link.until(link.queued)
    first_socket = link.outlet.dialer.socket
    substream.backlog.put(block(2 * n) for n in range(1, 2 * LIVE_CREDIT))
    until(lambda: link.outlet.flush() or link.outlet.collect() or first_socket.closed, 30)
    link.until(lambda: not substream.backlog and link.queued() >= LIVE_CREDIT)


def test_senders_are_told_why_they_are_refused(link):
    wrong = link.open("wrong", content="windows")
    substreams = [link.open(str(n)) for n in range(MAX_STREAMS + 1)]
    link.until(lambda: wrong.refusal and substreams[-1].refusal)
    assert "takes samples" in wrong.refusal and "limit" in substreams[-1].refusal
    second = Outlet(link.inlet.listener.address, Keys())
    link.open("0", session="other", outlet=second)
    link.until(lambda: link.inlet.arrivals["0"].description.session == "other", second)
    second.dialer.close()
    assert "another sender" in link.until(lambda: substreams[0].refusal)


def test_a_live_queue_sheds_by_age_and_by_size_and_counts_it(monkeypatch):
    counters, clock = Counter(), SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr("nodes.transport.backlog.time", clock)
    backlog = Backlog(0.01, counters)
    backlog.put([block(0, 7), block(7, 3)])
    clock.monotonic = lambda: 0.02
    backlog.put([block(10)])
    assert (backlog.peek().value.start, counters["shed_samples"]) == (10, 10)
    backlog, large = Backlog(60.0, counters), block(0, 1 << 20)
    for _ in range(100):
        backlog.put([large])
        assert backlog.size <= MAX_QUEUE_BYTES
    assert counters["shed_samples"] - 10 == (100 - len(backlog)) << 20


def test_a_fast_live_stream_gets_few_credits_unless_its_sender_needs_more(monkeypatch):
    monkeypatch.setattr("nodes.transport.inlet.time", SimpleNamespace(monotonic=lambda: 0.0))
    description = Description("s", max_wait_s=60.0)
    for unsettled, every in (LIVE_CREDIT, 32), (None, 4):
        arrival = Arrival(b"peer", Open("samples", description, unsettled, stream="a", seq=0))
        credits = [arrival.credit_due()]
        for seq in range(1, 65):
            arrival.take(Status({}, stream="a", seq=seq), [], "samples")
            credits.append(arrival.credit_due())
        assert [credit.seq for credit in credits if credit] == list(range(0, 65, every))


@pytest.mark.parametrize("load", [0.9, 2, 10])
def test_an_overloaded_queue_holds_its_sender_back_and_never_runs_dry(monkeypatch, load):
    """A node that serves a window each millisecond, and whose word takes 10 ms to have effect."""
    clock = SimpleNamespace(monotonic=lambda: now_ms / 1000)
    for module in "backlog", "pressure":
        monkeypatch.setattr(f"nodes.transport.{module}.time", clock)
    now_ms, counters, served, said = 0, Counter(), 0, [False] * 10
    backlog = Backlog(0.5, counters)
    pressure = Pressure(backlog, 0.5)
    window = Item(Window(Span(0, 0, 1, 0.5), np.zeros((1, 1, 1)), 1, 1.0, np.ones(1)), 0)
    for now_ms in range(10_000):
        if now_ms == 2000:
            settled = counters["shed_windows"], served
        offered = load if now_ms < 8000 else 0.9
        if now_ms % 10 == 0 and not said[-10]:
            backlog.put([window] * round(10 * offered))
        backlog.shed()
        if backlog:
            served += bool(backlog.pop())
        if now_ms == 7999:
            assert served - settled[1] == pytest.approx(6000 * min(load, 1), abs=10)
        said.append(pressure.high())
    assert counters["shed_windows"] == settled[0]
    assert any(said) == (load > 1) and not any(said[-1500:])


def test_a_dialer_comes_back_after_an_oversized_frame():
    listener = Listener(zmq.PUSH, ANY_PORT, Keys(), {})
    dialer = Dialer(zmq.PULL, listener.address, Keys(), {zmq.MAXMSGSIZE: 100})
    listener.socket.send(bytes(101))

    def heard():
        if dialer.counters["disconnects"]:
            with suppress(zmq.Again):  # between the two connections
                listener.socket.send(b"small", zmq.DONTWAIT)
        return dialer.next_message(time.monotonic() + 0.05)

    assert until(heard, 30) == [b"small"]
    dialer.close()
    listener.close()


def test_an_inlet_that_sleeps_takes_what_comes_and_wakes_if_nothing_does(link):
    substream = link.open(wait_s=60.0)
    link.until(lambda: link.inlet.arrivals and not substream.starved)
    link.inlet.await_message()
    assert link.queued() == 0
    substream.backlog.put(block(2 * n) for n in range(5))
    link.outlet.flush()
    assert not link.outlet.held_up
    until(lambda: link.inlet.await_message() or link.queued() == 5, 30)

    substream.backlog.put(block(2 * n) for n in range(5, 2 * LIVE_CREDIT))
    link.outlet.flush()
    assert link.outlet.held_up


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has SCHED_BATCH")
def test_the_threads_of_zeromq_give_way_and_the_caller_keeps_its_scheduling():
    if os.sched_getscheduler(0) != os.SCHED_OTHER:
        pytest.skip("the tests were given a scheduling of their own")
    before = set(Path("/proc/self/task").iterdir())
    listener = Listener(zmq.ROUTER, ANY_PORT, Keys(), {})
    try:
        started = set(Path("/proc/self/task").iterdir()) - before
        assert {os.sched_getscheduler(int(task.name)) for task in started} == {os.SCHED_BATCH}
        assert os.sched_getscheduler(0) == os.SCHED_OTHER
    finally:
        listener.close()
