"""Settings as people type them, and as they stored them."""

from pathlib import Path

import pytest

from nodes.settings.loading import load_settings
from pipeline.errors import InputError

SAMPLES = Path(__file__).parent / "samples"


@pytest.mark.parametrize(
    ("key", "typed", "meant"),
    [
        *(("frequency", x, 433.92e6) for x in ("433.92M", "433.92 MHz", "433.92mhz", ".43392G")),
        *(("sample_rate", x, 48e3) for x in ("48k", "48kHz", "48kS/s", "4.8e4", "48_000")),
        *(("spacing_m", x, 0.04) for x in ("4cm", "40 mm", "0.04m", "4e-2")),
        *(("positions_m", x, (0, 0.04, 0.08)) for x in ("0,4,8cm", "0, 4 cm, 80 mm", "0 .04 .08")),
        *(("band", x, (300, 4e3)) for x in ("300-4000", "300:4k", "0.3-4kHz", "300 Hz to 4 kHz")),
        ("band", "433.9-434M", (433.9e6, 434e6)),
        ("band", "-50k-50k", (-5e4, 5e4)),
        ("band", "-80--20k", (-8e4, -2e4)),
        ("band", "1e-3-2e-3", (1e-3, 2e-3)),
        ("elevation", "-10-30", (-10, 30)),
        ("elevation", "-10°", (-10, -10)),
        ("ignore", "−50:−30", ((-50, -30),)),
        ("positions", "[-1, 0, 1e-1]", (-1, 0, 0.1)),
        ("stop", "2min", 120),
        ("coast", "200ms", 0.2),
        ("heading", "75deg", 75),
    ],
)
def test_a_number_takes_its_unit(key, typed, meant):
    assert getattr(load_settings(**{key: typed}), key) == meant


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--positions 0, 0.5, 1", "commas with no spaces"),
        ("--positions 0 0.5 1", "commas with no spaces"),
        ("--positions-m 0,4cm,8", "only some numbers"),
        ("--spacing 4cm", "--spacing-m"),
        ("--spacing-m 0,04", "decimal point"),
        ("--spacing-m 4k", "expected a length"),
        ("--frequency 433mHz", "expected a frequency"),
        ("--frequency 1e999G", "finite"),
        ("--band 4k-300", "LO below HI"),
        ("--band 300", "LO:HI"),
        ("--out tracks.png", "doastream plot"),
        ("--out tracks.XLSX", ".jsonl or .csv"),
    ],
)
def test_a_slip_gets_our_own_words(command, words, cause):
    code, _, error = command("run", "sim:static", *words.split())
    assert code == 2 and cause in error and any(word in error for word in words.split()[:2])
    assert not any(Path().iterdir())


def test_version_1_of_the_configuration_loads():
    settings = load_settings(SAMPLES / "settings-v1.toml")
    roof, room = settings.each_stream().values()
    assert (settings.out, settings.rotate) == (str(SAMPLES / "tracks.csv"), 2 * 10**9)
    assert (roof.spacing_m, roof.heading, roof.band) == (0.3, 90, (433.9e6, 434e6))
    assert (room.positions_m, room.select, room.band) == ((0, 0.04, 0.12), (2, 1, 0), (300, 4000))
    assert (room.window, room.false_alarm, room.speed, room.start) == (4096, 1e-4, 340, 1.5)


@pytest.mark.parametrize(
    ("key", "typed", "value"),
    [
        ("speed", "1.5km/s", 1500.0),
        ("speed", "2:8km/s", (2000.0, 8000.0)),
        ("speed", [250, 700], (250.0, 700.0)),
        ("range", "30cm:5m", (0.3, 5.0)),
        ("place", "1,-2", (1.0, -2.0, 0.0)),
        ("place", "100,200,50cm", (1.0, 2.0, 0.5)),
        ("beam", ["30", "-40,15"], ((30.0, None), (-40.0, 15.0))),
        ("beam", 30, ((30.0, None),)),
    ],
)
def test_ranges_places_and_beams_are_read_and_survive_being_passed_on(key, typed, value):
    settings = load_settings(**{key: typed})
    passed_on = type(settings).model_validate_json(settings.model_dump_json(exclude_unset=True))
    assert getattr(settings, key) == getattr(passed_on, key) == value


@pytest.mark.parametrize(
    ("key", "typed"),
    [
        *[("speed", each) for each in ("8:2", "0:5", -1, [1, 2, 3], True, "fast")],
        *[("range", each) for each in ("5", "0:5", "5:1")],
        *[("place", each) for each in ("1", "1,2,3,4", "a,b")],
        *[("beam", each) for each in ("1,2,3", "0,91", "left")],
        ("elements", "patch"),
    ],
)
def test_impossible_ranges_places_and_beams_are_refused_by_their_flag(key, typed):
    with pytest.raises(InputError, match=f"^`?(--)?{key}"):
        load_settings(**{key: typed})
