import orjson
import pytest

from nodes.errors import RunError
from nodes.subscriber import Subscriber
from nodes.transport.broadcast import Broadcast
from nodes.transport.ports import ANY_PORT
from nodes.transport.security import Keys
from tests.support.nodes import until


def test_it_shows_losses_restarts_and_failure_of_exactly_its_stream():
    publisher = Broadcast(ANY_PORT, Keys(), 100)

    def publish(kind, stream="a", session="s", tracker="t", **body):
        body |= {"v": 1, "stream": stream, "session": session, "tracker_session": tracker}
        publisher.publish([f"{kind}/{stream}\0".encode(), orjson.dumps(body)])

    records = []
    with Subscriber(publisher.address, "a") as subscriber:
        until(lambda: publisher.refresh() and publisher.wants(b"results/a\0"), 30)
        publish("results", seq=10)
        publish("results", "ab", seq=11)
        publish("results", seq=15, lost_windows=1)  # three more were dropped on their way to us
        publish("results", seq="16")
        publisher.publish([b"results/a\0", b"{"])
        publish("results", seq=16, tracker="u")
        publish("results", seq=0, session="z", tracker="v")
        publish("health", session="z", state="failed", error="broken", next_seq=3)
        with pytest.raises(RunError, match="broken"):
            records.extend(subscriber.results(30))
    publisher.close()
    assert [(r["seq"], r.get("lost_windows"), r.get("restart")) for r in records] == [
        (10, None, None),
        (15, 4, None),
        (16, None, True),
        (0, None, True),
    ]
    assert subscriber.counters == {"lost_windows": 6, "restarts": 2, "malformed_messages": 2}


def test_a_publisher_that_vanishes_does_not_stay_ok(monkeypatch):
    monkeypatch.setattr("nodes.subscriber._SILENCE_S", 0.1)
    publisher = Broadcast(ANY_PORT, Keys(), 100)
    body = {"v": 1, "stream": "a", "session": "s", "tracker_session": "t", "next_seq": 0}
    with Subscriber(publisher.address) as subscriber:
        until(lambda: publisher.refresh() and publisher.wants(b"health/"), 30)
        publisher.publish([b"health/a\0", orjson.dumps(body | {"state": "ok"})])
        assert subscriber.receive(30).body["state"] == "ok"
        publisher.close()
        assert subscriber.receive(0.2) is None
    assert subscriber.health["a"]["state"] == "stalled" and not subscriber.ended
