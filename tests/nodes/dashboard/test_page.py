"""The page itself, in headless Chromium."""

from contextlib import closing

import pytest

from tests.support.dashboard import FakePublisher, dashboard_on, url_of
from tests.support.nodes import started, until
from tests.support.tools import program

# For each track's colour, the share of the waterfall's width at which it is mostly drawn.
WHERE_DRAWN = """() => {
  const canvas = document.getElementById("waterfall");
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return [...document.querySelectorAll("#tracks tbody th")].map((cell) => {
    const colour = cell.style.color.match(/\\d+/g).map(Number);
    const xs = [];
    for (let at = 0; at < data.length; at += 4)
      if (colour.every((value, n) => data[at + n] === value)) xs.push((at / 4) % canvas.width);
    return xs.sort((a, b) => a - b)[xs.length >> 1] / canvas.width;
  });
}"""


@pytest.fixture
def page():
    """It fails the test if a script fails or the content security policy is broken."""
    chromium, faults = program("chromium", "chromium-browser"), []
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as tool:
        page = tool.new_page(viewport={"width": 1200, "height": 800})
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "net::" in line.text or faults.append(line.text))
        yield page
    assert not faults


def degrees(page, column):
    texts = page.locator(f"#tracks td.{column}").all_inner_texts()
    return [float(text.replace("−", "-").rstrip("°")) for text in texts]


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
            drawn = sorted(page.evaluate(WHERE_DRAWN))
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
