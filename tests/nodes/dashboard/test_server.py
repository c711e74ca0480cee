import base64
import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest

from nodes.dashboard.address import Endpoint
from nodes.dashboard.board import Board, Viewer
from nodes.dashboard.server import MAX_VIEWERS
from nodes.settings.loading import load_settings
from tests.support.dashboard import FakePublisher, dashboard_on, events, request, url_of
from tests.support.nodes import PATIENCE_S, doastream, started, until


@pytest.fixture
def publisher():
    with closing(FakePublisher()) as publisher:
        yield publisher


def status(url, *arguments, **headers):
    with request(url, *arguments, **headers) as response:
        return response.status


def last_angles(url):
    """Once the page has two tracks to show."""
    with request(url, "/events") as response:
        for news in events(response):
            if news.get("rows") and len(tracks := news["rows"][-1]["tracks"]) == 2:
                return sorted(track["angle_deg"] for track in tracks)
    return None


def test_it_only_reads_and_only_for_its_own_pages(publisher):
    with dashboard_on(publisher.address, "--dashboard-host", "DOA.example") as url:
        with request(url) as response:
            assert b"<title>doastream" in response.read()
            policy = response.headers["Content-Security-Policy"]
            assert "default-src 'none'" in policy and "unsafe" not in policy
        for path in ("/", "/main.js", "/events"):
            for host in ("localhost:9", "[::1]:9", "doa.example"):
                assert status(url, path, Host=host, Origin=f"https://{host}") == 200
            for host in ("other.example", "127.0.0.1.example", "192.0.2.1", "[", ""):
                assert status(url, path, Host=host) == 403
            for origin in ("http://other.example", "http://127.0.0.1:1", "null"):
                assert status(url, path, Origin=origin) == 403
            assert status(url, path, "POST") == 405
        assert status(url, "/../server.py") == status(url, "/%2e%2e/server.py") == 404


def test_pages_past_the_limit_are_refused_until_one_closes(publisher):
    with dashboard_on(publisher.address) as url:
        with ExitStack() as pages:
            for _ in range(MAX_VIEWERS):
                assert pages.enter_context(request(url, "/events")).status == 200
            assert status(url, "/events") == 503
        until(lambda: status(url, "/events") == 200)


def test_two_dashboards_get_two_ports():
    endpoints = [Endpoint(load_settings()) for _ in range(2)]
    with endpoints[0].socket, endpoints[1].socket:
        assert endpoints[0].url != endpoints[1].url
        assert all(endpoint.url.startswith("http://127.0.0.1:") for endpoint in endpoints)


def test_a_viewer_gets_each_row_once_and_bad_messages_never(publisher):
    with closing(Board(publisher.address, None, None, ["a"])) as board:
        viewer = Viewer(None)

        def rows_up_to(time):
            rows = []
            while not rows or rows[-1]["time"] != time:
                board.poll()
                rows += [json.loads(bytes(row)) for row in board.news(viewer).get("rows", [])]
            return rows

        publisher.show("a", 1)
        publisher.show("a", 2, power_db=["loud", 1])
        publisher.show("a", 3, tracks=[{"id": "<b>"}])
        publisher.show("a", 3, sky={"first_deg": 0, "last_deg": 9, "power_db": [[0] * 2, [0] * 3]})
        publisher.show("a", 0.5)
        publisher.show("a", 4)
        publisher.show("a", 5, lost_windows=3)
        rows = rows_up_to(5)
        assert [(row["time"], row["after_loss"]) for row in rows[1:]] == [(4, False), (5, True)]
        assert list(base64.b64decode(rows[0]["levels"])) == [0, 40, 10]  # quarters of a dB

        for time in range(6, 1006):
            publisher.show("a", time)
        assert [row["time"] for row in rows_up_to(1005)][-600:] == list(range(406, 1006))
        viewer = Viewer("a")
        assert len(rows_up_to(1005)) == 600
        publisher.show("a", 0, session="another")
        assert len(rows_up_to(0)) == 1


def test_a_stream_that_is_not_there_is_not_replaced_by_another(publisher):
    with closing(Board(publisher.address, None, None, ["roof"])) as board:
        news = board.news(Viewer("rof"))
    assert news["stream"] is None and "no stream 'rof'" in news["status"]["cause"]


def test_it_asks_for_no_results_and_for_spectra_only_of_few_streams(publisher):
    with closing(Board(publisher.address, None, None, "abcdef")) as board:
        until(lambda: all(publisher.wanted("spectrum", name) for name in "abcd"))
        board.viewers.add(Viewer("f"))
        board.poll()
        until(lambda: publisher.wanted("spectrum", "f"))
        assert not publisher.wanted("spectrum", "e") and not publisher.subscribers(b"results/")
        board.viewers.clear()
        board.poll()
        until(lambda: not publisher.wanted("spectrum", "f"))


def test_it_watches_a_publisher_behind_curve_from_within_and_from_without(tmp_path):
    for name in ("station", "viewer"):
        doastream("keygen", tmp_path / name)
    station, viewer = (str(tmp_path / f"{name}.key") for name in ("station", "viewer"))
    words = ["sim:static", "--pace=0.2", "--dashboard", f"--publish=ipc://{tmp_path}/p"]
    with started("run", *words, "--key", f"{station}_secret", "--allow", viewer) as run:
        assert last_angles(url_of(run)) == pytest.approx([-20, 15], abs=0.5)
        keys = ["--key", f"{viewer}_secret", "--server-key", station]
        with dashboard_on(f"ipc://{tmp_path}/p", *keys) as url:
            assert last_angles(url) == pytest.approx([-20, 15], abs=0.5)


def test_at_a_terminal_a_brief_replay_stays_on_show_until_ctrl_c():
    ours, theirs = pty.openpty()
    with started("run", "sim:crossing", "--dashboard", stdin=theirs, stdout=theirs) as run:
        url = url_of(run)
        assert any(url.encode() in line and b"Ctrl-C" in line for line in run.stderr)
        with request(url, "/events") as response:
            rows = []
            for news in events(response):
                rows += news.get("rows", [])
                if news.get("status", {}).get("state") == "ended":
                    break
        # The first windows may pass before the wish for spectra has reached the estimator.
        assert rows[-1]["time"] > 12.5 and len(rows) > 12 * (rows[-1]["time"] - rows[0]["time"]) > 0
        run.send_signal(signal.SIGINT)
        assert run.wait(PATIENCE_S) == 0
    os.close(ours)
    os.close(theirs)


def test_the_demo_tells_its_pages_that_it_is_over():
    with started("demo", "static", "--pace=4", "--dashboard") as demo:
        with request(url_of(demo), "/events") as response:
            last = list(events(response))[-1]["status"]
        assert (last["state"], last["windows"], demo.wait(PATIENCE_S)) == ("ended", 249, 0)


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("run sim:static --dashboard-address 0.0.0.0:0", "--insecure"),
        ("demo --dashboard-address nowhere", "give HOST:PORT"),
        ("node dashboard tcp://127.0.0.1:1", "--from"),
    ],
)
def test_a_mistake_gets_one_line(words, remedy):
    done = doastream(*words.split(), text=True)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and remedy in done.stderr


def test_only_the_dashboard_needs_the_extra():
    code = "import sys; sys.modules['aiohttp'] = None; from nodes.cli.app import main; main()"
    command = [sys.executable, "-c", code, "run", "sim:static", "--max-windows=1"]
    done = subprocess.run([*command, "--dashboard"], capture_output=True, text=True)
    assert done.returncode == 2 and 'pip install ".[dashboard]"' in done.stderr
    assert subprocess.run(command, capture_output=True).returncode == 0
