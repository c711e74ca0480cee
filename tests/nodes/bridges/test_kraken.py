import time
from contextlib import closing
from urllib.parse import quote
from xml.etree import ElementTree

import msgspec
import pytest

from nodes.bridges.kraken import KrakenServer
from nodes.bridges.messages import Health, Record
from nodes.settings.loading import load_settings
from tests.support.consumers import df_aggregator, fetch, off_deg, tak_bridge
from tests.support.dashboard import FakePublisher, record, request, url_of
from tests.support.nodes import started, until

SERVING = "serving the KrakenSDR pages"


class Station:
    """A server with no publisher, whose streams never go stale."""

    def __init__(self, server):
        self.server, self.url = server, server._endpoint.url

    def beat(self, stream="roof", state="ok", **fields):
        self.server.take(Health(stream, state, **fields))

    def report(self, *tracks, stream="roof", **fields):
        body = {"stream": stream} | record(0, *tracks, **fields)
        self.server.take(msgspec.convert(body, Record))


@pytest.fixture
def station(monkeypatch):
    monkeypatch.setattr("nodes.bridges.kraken.SILENCE_S", 1e9)
    settings = load_settings(kraken="127.0.0.1:0", location="−33.86, 151.21")
    with closing(KrakenServer(settings, None, "")) as server:
        yield Station(server)


@pytest.mark.parametrize("heading", [None, 75.5, 350])
def test_every_reader_gets_the_true_bearing_all_round_the_compass(station, heading):
    station.beat(frequency_hz=433.92e6, shape="circle")
    for angle in [-179.999, -0.001, 0, *range(-165, 181, 15)]:
        true = ((heading or 0) + angle) % 360
        compass = {} if heading is None else {"bearing_deg": true}
        station.report({"angle_deg": angle, **compass}, utc="2024-05-03T10:00:00.032000Z")
        receiver, [line] = df_aggregator(station.url), tak_bridge(station.url)
        assert off_deg(receiver.bearing, true) < 0.011 and receiver.heading == (heading or 0)
        assert off_deg(line.bearing, true) < 0.011 and 0 < line.bearing <= 360
        assert off_deg(line.peak, true) <= 0.5
    assert receiver.crossed and receiver.place == line.place == (-33.86, 151.21)
    assert (receiver.frequency, line.frequency, line.arrangement) == (433.92, 433920000, "UCA")
    assert receiver.time == line.time == 1714730400032


def test_a_moving_station_serves_each_bearing_from_where_it_was_taken(station):
    station.beat(frequency_hz=433.92e6)
    heard, place = {"angle_deg": 10, "bearing_deg": 100}, {"latitude_deg": 47, "longitude_deg": 8}
    station.report(heard, station=place | {"heading_deg": 90})
    station.report(heard | {"coasting": True}, station=place | {"longitude_deg": 9})
    receiver, [line] = df_aggregator(station.url), tak_bridge(station.url)
    assert receiver.place == line.place == (47, 8) and receiver.heading == 90
    assert receiver.bearing == line.bearing == 100
    for code in "no-place", "no-heading":
        station.report({"angle_deg": 10}, station={}, flags=[code])
        assert not df_aggregator(station.url).crossed and tak_bridge(station.url) == []


def test_the_page_has_the_elements_of_a_krakensdr_and_is_valid_with_no_signal(station):
    def quiet():
        return not df_aggregator(station.url).crossed and tak_bridge(station.url) == []

    assert quiet()
    names = """STATION_ID TIME GPS_TIME FREQUENCY LOCATION LATITUDE LONGITUDE HEADING SPEED DOA PWR
        CONF LATENCY PROCESSING_TIME ADC_OVERDRIVE NUM_CORRELATED_SOURCES SNR_DB"""
    page = ElementTree.fromstring(fetch(station.url, "/doa.xml"))
    assert [element.tag for element in page.iter()] == ["DATA", *names.split()]
    for ending in (
        station.report,
        lambda: station.beat(state="no data", frequency_hz=1e8),
        lambda: station.beat(frequency_hz=2e8),
        lambda: station.report({"angle_deg": 20, "coasting": True}, restart=True),
    ):
        station.beat(frequency_hz=1e8)
        station.report({"angle_deg": 20})
        assert not quiet()
        ending()
        assert quiet()


def test_a_coasting_track_stays_as_it_was_last_heard(station):
    station.beat()
    station.report({"angle_deg": 20}, utc="1970-01-01T00:00:01Z")
    station.report({"angle_deg": 25, "coasting": True}, utc="1970-01-01T00:00:09Z")
    receiver = df_aggregator(station.url)
    assert (receiver.bearing, receiver.time) == (20, 1000)


def test_a_vague_track_has_less_confidence(station):
    station.beat()
    confidences = []
    for std_deg in 0.1, 5, 180:
        station.report({"angle_deg": 20, "std_deg": std_deg})
        confidences.append(df_aggregator(station.url).confidence)
    assert confidences == sorted(set(confidences), reverse=True)


def test_a_scan_gives_a_line_for_each_track_at_frequencies_that_stations_share(station):
    def channel(frequency_hz, bandwidth_hz, angle_deg, power_db):
        return locals()

    station.beat(frequency_hz=446e6)
    for error in 0.03, -0.04, 0.08:  # of the bandwidth
        station.report(
            channel(446.00625e6 + error * 1e4, 1e4, 40, -50),
            channel(446.5e6 + error * 2e5, 2e5, 40, -20),
            channel(446.00625e6 - error * 1e4, 1e4, -100, -40),
        )
        lines = [(x.frequency, x.bearing, x.peak, x.power) for x in tak_bridge(station.url)]
        assert lines == [
            (446500000, 40, 40, -20),
            (446006250, 260, 260, -40),
            (446006250, 40, 40, -50),
        ]
    assert df_aggregator(station.url).frequency == 446.5
    chosen = df_aggregator(station.url, "?mhz=446.007")
    assert (chosen.frequency, chosen.bearing, chosen.crossed) == (446.007, 260, True)
    assert not df_aggregator(station.url, "?mhz=446.1").crossed


@pytest.mark.parametrize("off_hz", [-434, 434, 6000])
def test_a_carrier_that_is_off_its_frequency_is_still_on_its_channel(station, off_hz):
    station.beat(frequency_hz=433.92e6 + off_hz)
    for scan in {}, {"frequency_hz": 433.92e6 + off_hz, "bandwidth_hz": 300}:
        station.report({"angle_deg": 20} | scan)
        chosen = df_aggregator(station.url, "?mhz=433.92")
        assert (chosen.frequency, chosen.crossed) == (433.92, True)
        assert not df_aggregator(station.url, "?mhz=433.9325").crossed
    assert (df_aggregator(station.url).frequency == 433.92) == (abs(off_hz) < 500)


@pytest.mark.parametrize(
    ("name", "in_csv"),
    [
        ("</STATION_ID><DOA>9</DOA>&x;]]>é", "</STATION_ID><DOA>9</DOA>&x;]]>é"),
        ('a, 1.0, "2.0"', "a; 1.0; '2.0'"),
        ("=1+1", "'=1+1"),
    ],
)
def test_a_streams_name_stays_text(station, name, in_csv):
    for stream, angle in ("roof", 10), (name, 50):
        station.beat(stream)
        station.report({"angle_deg": angle}, stream=stream)
    query = f"?stream={quote(name, safe='')}"
    receiver, [line] = df_aggregator(station.url, query), tak_bridge(station.url, query)
    assert (receiver.station, receiver.bearing) == (name, 50)
    assert (line.station, line.place) == (in_csv, (-33.86, 151.21))
    assert df_aggregator(station.url).bearing == 10
    with request(station.url, f"/DOA_value.html{query}") as response:
        assert response.headers.get_content_type() == "text/plain"
        assert response.headers["X-Content-Type-Options"] == "nosniff"


@pytest.mark.parametrize(
    ("path", "how", "status"),
    [
        ("/doa.xml", {"method": "POST"}, 501),
        ("/doa.xml", {"Host": "other.example"}, 403),
        ("/doa.xml", {"Origin": "http://other.example"}, 403),
        ("/settings.json", {}, 404),
        ("/doa.xml?mhz=nan", {}, 400),
        ("/doa.xml?mhz=1e300", {}, 400),
        ("/doa.xml?stream=%00", {}, 400),
    ],
)
def test_it_only_reads_and_only_its_two_pages(station, path, how, status):
    with request(station.url, path, **how) as response:
        assert response.status == status


def test_alone_it_follows_any_publisher_past_bad_messages_and_sees_it_fall_silent():
    with (
        closing(FakePublisher()) as publisher,
        started("node", "kraken", "--from", publisher.address, "--kraken=0") as node,
    ):
        url = url_of(node, SERVING)
        assert not df_aggregator(url).crossed
        publisher.report("mast", 0, {"angle_deg": "north"})
        publisher.report("mast", 1, {"angle_deg": -30})
        receiver = until(lambda: publisher.beat("mast") or heard(url))
        assert (receiver.station, receiver.bearing) == ("mast", 330)
        until(lambda: not heard(url))


def heard(url):
    return receiver if (receiver := df_aggregator(url)).crossed else None


def test_a_run_serves_the_bearing_of_a_source_behind_a_circle(tmp_path):
    (tmp_path / "scene.toml").write_text(
        "sample_rate_hz = 1600\nduration_s = 900\nfrequency_hz = 433.92e6\n"
        "array = { sensors = 5, radius = 0.25, speed_m_s = 299792458 }\n"
        "sources = [{ angle_deg = -130, snr_db = 20 }]"
    )
    words = ["--pace=1", "--elevation=0", "--heading=40", "--kraken=127.0.0.1:0", "--location=1,-2"]
    began_ms = 1000 * time.time()
    with started("run", f"sim:{tmp_path}/scene.toml", *words, "--out", tmp_path / "out") as run:
        url = url_of(run, SERVING)
        receiver, [line] = until(lambda: heard(url)), until(lambda: tak_bridge(url))
    assert (receiver.bearing, line.bearing) == pytest.approx((270, 270), abs=1)
    assert (receiver.frequency, receiver.place, line.arrangement) == (433.92, (1, -2), "UCA")
    assert began_ms < receiver.time <= 1000 * time.time()


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("--kraken 0.0.0.0:0", "--insecure"),
        ("--kraken nowhere", "give HOST:PORT"),
        ("--kraken 0 --location 151.2,-33.9", "expected LAT,LON"),
        ("--kraken 0 --location 51,5,0,1", "expected LAT,LON"),
        ("--location 1,2 --place 0,0,0", "keep one"),
        ("--odas localhost", "give HOST:PORT"),
        ("--odas 127.0.0.1:0", "the port that listens"),
    ],
)
def test_a_mistake_gets_one_line(command, words, remedy):
    code, _, error = command("run", "sim:static", *words.split())
    assert code == 2 and error.count("\n") == 1 and remedy in error
