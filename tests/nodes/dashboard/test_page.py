"""The page itself, in headless Chromium."""

from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import numpy as np
import pytest

from benchmarks.scenes.layouts import driving, heard, source, times
from tests.support.dashboard import FakePublisher, dashboard_on, record, url_of
from tests.support.nodes import PATIENCE_S, started, until
from tests.support.tools import program

# For each track's colour, the shares of a canvas's width or height at which it is drawn, in order.
WHERE_DRAWN = """([id, axis]) => {
  const canvas = document.getElementById(id);
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
  return [...document.querySelectorAll("#tracks tbody th")].map((cell) => {
    const colour = cell.style.color.match(/\\d+/g).map(Number);
    const shares = [];
    for (let at = 0; at < data.length / 4; at++)
      if (colour.every((value, n) => data[4 * at + n] === value))
        shares.push(axis === "x" ? (at / canvas.width) % 1 : (4 * at) / data.length);
    return shares.sort((a, b) => a - b);
  });
}"""


@pytest.fixture
def page():
    """It fails the test if a script fails or the content security policy is broken."""
    chromium, faults = program("chromium", "chromium-browser"), []
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as tool:
        page = tool.new_page(viewport={"width": 1200, "height": 800})
        page.set_default_timeout(1000 * PATIENCE_S)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "net::" in line.text or faults.append(line.text))
        yield page
    assert not faults


def degrees(page, column):
    texts = page.locator(f"#tracks td.{column}").all_inner_texts()
    return [float(text.replace("−", "-").rstrip("°")) for text in texts]


def mostly_at(page, canvas, axis):
    page.evaluate("new Promise(requestAnimationFrame)")
    return [shares[len(shares) // 2] for shares in page.evaluate(WHERE_DRAWN, [canvas, axis])]


def shows(page, *angles_deg):
    found = sorted(degrees(page, "angle"))
    return page.inner_text("#state") == "Live" and found == pytest.approx(angles_deg, abs=0.5)


def is_stale(page, cause):
    return page.inner_text("#state") == "Stale" and cause in page.inner_text("#notice")


def test_it_shows_a_feed_and_its_outage_and_its_return(page, tmp_path):
    (tmp_path / "other.toml").write_text(
        "sample_rate_hz = 1600\nduration_s = 900\narray = { sensors = 8, spacing = 0.5 }\n"
        "sources = [{ angle_deg = 50 }]"
    )
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    with started("simulate", "static", "--serve=tcp://127.0.0.1:0", "--duration=900") as feed:
        address = feed.stdout.readline().decode().strip()
        with started("run", address, "--dashboard", "--out", tmp_path / "out.jsonl") as run:
            page.goto(url := url_of(run))
            until(lambda: shows(page, -20, 15))
            assert page.is_hidden("#notice")
            assert page.is_visible("#tracks th.simulated")
            assert degrees(page, "simulated") == pytest.approx([0, 0], abs=0.5)
            drawn = sorted(mostly_at(page, "waterfall", "x"))
            assert drawn == pytest.approx([70 / 180, 105 / 180], abs=0.03)  # but for the margins

            feed.kill()
            feed.wait()
            until(lambda: is_stale(page, "the feed has stopped"))
            assert page.is_visible("#notice")

            with started("simulate", tmp_path / "other.toml", "--serve", address):
                until(lambda: shows(page, 50))
                assert page.is_hidden("#notice")
                until(lambda: page.is_hidden("#tracks th.simulated"))  # that truth is no more
    until(lambda: is_stale(page, "reconnecting"))
    assert all(each.startswith(url) for each in requests)


def test_streams_are_chosen_by_name_on_a_phone_and_a_new_server_is_found(page):
    odd = '<img src=x onerror="alert(1)"> & ?#%é' + "W" * 25
    page.set_viewport_size({"width": 360, "height": 700})
    with closing(FakePublisher()) as publisher:

        def alive(angle_deg):
            publisher.beat(odd)
            return shows(page, angle_deg)

        with dashboard_on(publisher.address) as url:
            page.goto(url)
            for name, angle_deg in (("north", -40), (odd, 33)):
                publisher.beat(name)
                publisher.show(name, 1.0, angle_deg)
            until(lambda: degrees(page, "angle") == [-40])
            page.select_option("#streams", value=odd)
            until(lambda: alive(33))
            page.reload()
            until(lambda: alive(33))
            assert page.text_content("#streams option:checked") == odd
            until(lambda: is_stale(page, "the publisher has been silent"))

        until(lambda: is_stale(page, "reconnecting") and not publisher.wanted("health", odd))
        with dashboard_on(publisher.address, address=url):
            publisher.beat(odd)
            publisher.show(odd, 2.0, 34)
            until(lambda: alive(34))
            assert page.is_hidden("#problems")
            past = {"problem": "clipping", "message": odd, "windows": 1200, "current": False}
            now = {"problem": "dc-offset", "message": "words", "windows": 1, "current": True}
            publisher.beat(odd, problems=[past, now])
            until(lambda: page.is_visible("#problems"))
            cells = page.locator("#problems span").all_text_contents()
            assert cells == [
                "dc-offset",
                "words",
                "1 window",
                "clipping",
                odd,
                "1,200 windows, earlier",
            ]
            publisher.beat(odd, "failed", error=odd, problems=[past])
            until(lambda: page.inner_text("#notice") == f"Failed: {odd}")
    assert page.locator("img").count() == 1  # the logo
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_circles_solids_and_scans_get_their_own_views(page):
    def show(time, *tracks, **fields):
        publisher.show("a", time, tracks=record(0, *tracks)["tracks"], last_deg=180, **fields)

    def wait_for(*angles_deg):
        until(lambda: publisher.beat("a") or shows(page, *angles_deg))

    def track(angle_deg, elevation_deg=0, **fields):
        return {"angle_deg": angle_deg, "elevation_deg": elevation_deg, "rate_deg_s": 0, **fields}

    def sky(lowest_deg):
        return {"first_deg": lowest_deg, "last_deg": 90, "power_db": [[-9, -9, -9], [-9, 0, -9]]}

    with closing(FakePublisher()) as publisher, dashboard_on(publisher.address) as url:
        page.goto(url)
        publisher.beat("a")
        for time, angle_deg in enumerate([150, 170, -170, -150]):
            show(time, track(angle_deg))
        wait_for(-150)
        assert page.is_hidden("#sky") and page.is_hidden("#channels")
        assert mostly_at(page, "polar", "y")[0] > 0.65  # behind
        [across] = page.evaluate(WHERE_DRAWN, ["waterfall", "x"])
        assert across[0] < 0.2 and across[-1] > 0.9 and not any(0.2 < x < 0.85 for x in across)

        truth = [{"id": 1, "angle_deg": -90, "elevation_deg": 89}]
        show(5, track(90, 88), track(90, 0), sky=sky(0), truth=truth)
        wait_for(90, 90)
        assert degrees(page, "elevation") == [88, 0]
        assert page.locator("#tracks td.simulated").all_inner_texts() == ["3.00°", "–"]
        centre, rim = mostly_at(page, "sky", "x")
        assert centre == pytest.approx(0.5, abs=0.03) and rim > 0.8

        show(6, track(-120, 50), track(120, -50), sky=sky(-90))
        wait_for(-120, 120)
        for axis in "xy":
            first, second = mostly_at(page, "sky", axis)
            assert first < 0.35 and second > 0.6

        scan = [track(a, frequency_hz=f, bandwidth_hz=5e4) for a, f in ((100, 433e6), (-9, 434e6))]
        page.set_viewport_size({"width": 360, "height": 700})
        show(7, *scan, sky=sky(0))
        wait_for(-9, 100)
        assert degrees(page, "frequency") == [433, 434]
        assert mostly_at(page, "channels", "x") == pytest.approx([0.19, 0.87], abs=0.04)
        assert mostly_at(page, "channels", "y") == pytest.approx([0.27, 0.52], abs=0.04)
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_an_echo_is_under_its_source_and_in_its_colour(page):
    usual = {"std_deg": 1, "rate_deg_s": 0, "coasting": False}
    tracks = [usual | {"id": id_, "angle_deg": 20 * id_} for id_ in (1, 2, 3)]
    tracks[0]["echo_of"] = 3
    with closing(FakePublisher()) as publisher, dashboard_on(publisher.address) as url:
        page.goto(url)
        publisher.beat("a")
        publisher.show("a", 0, tracks=tracks)
        until(lambda: degrees(page, "angle") == [40, 60, 20])
        names = page.locator("#tracks tbody th")
        assert names.all_inner_texts() == ["2", "3", "1 echo"]
        other, source, echo = names.evaluate_all("cells => cells.map(cell => cell.style.color)")
        assert echo == source != other


def drive(publisher):
    t = times(40)
    car = driving(np.interp(t, (18, 22), (0, 90)))
    [records] = heard(np.random.default_rng(0), [car], [source(t, (200, 50))], True, 0, 0).records
    publisher.beat("car")
    for each in records:
        tracks = [track | {"rate_deg_s": 0, "coasting": False} for track in each["tracks"]]
        publisher.show("car", each["time"], tracks=tracks, station=each["station"])


def test_a_drive_gets_a_map_that_fits_a_phone_and_asks_nobody_for_anything(page):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    with closing(FakePublisher()) as publisher, dashboard_on(publisher.address) as url:
        page.goto(url)
        assert page.locator("#places").is_hidden()
        drive(publisher)
        until(lambda: "-33.89955, 151.20217" in page.inner_text("#fixes"))
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.locator("#map").bounding_box()["width"] > 300
    assert all(each.startswith(url) for each in requests)


def test_the_tiles_that_are_asked_for_lie_under_the_fix(page):
    asked = []

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(tuple(map(int, self.path.split("/")[1:])))
            self.send_response(200)
            self.send_header("Content-Type", "image/svg+xml")
            self.end_headers()
            self.wfile.write(b'<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"/>')

    def under_the_fix(zoom):
        north = np.log(np.tan(np.radians(45 - 33.89955 / 2))) / np.pi
        return zoom, int((151.20217 / 180 + 1) / 2 * 2**zoom), int((1 - north) / 2 * 2**zoom)

    with (
        ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server,
        closing(FakePublisher()) as publisher,
    ):
        Thread(target=server.serve_forever, daemon=True).start()
        tiles = f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}"
        with dashboard_on(publisher.address, "--tiles", tiles) as url:
            page.goto(url)
            drive(publisher)
            until(
                lambda: page.inner_text("#fixes") and any(under_the_fix(t[0]) == t for t in asked)
            )
            deepest = max(asked)[0]
            page.click("#further", click_count=3)
            until(lambda: page.inner_text("#fixes") and under_the_fix(deepest - 3) in asked)
        server.shutdown()


def test_ranges_and_speeds_have_columns(page):
    usual = {"angle_deg": 0, "std_deg": 1, "rate_deg_s": 0, "coasting": False}
    further = {"range_m": 1.234}, {"far": True, "beyond_m": 20.2}, {"speed_m_s": 3612.0}
    with closing(FakePublisher()) as publisher, dashboard_on(publisher.address) as url:
        page.goto(url)
        publisher.beat("a")
        publisher.show("a", 0, tracks=[usual | x | {"id": n} for n, x in enumerate(further, 1)])
        until(lambda: page.locator("td.range").all_inner_texts() == ["1.23 m", "> 20 m", "–"])
        assert page.locator("td.speed:visible").all_inner_texts() == ["–", "–", "3610"]
