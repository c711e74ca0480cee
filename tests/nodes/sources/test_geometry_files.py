"""Geometry files as people save them, and the channels that they belong to."""

import numpy as np
import pytest

from nodes.sources.geometry.devices import DEVICES, device_layout
from nodes.sources.geometry.files import load_geometry
from pipeline import InputError
from tests.support.captures import faults_of, info_of, samples_of

POINTS = [(0.0, 0.04, 0.0), (0.035, -0.02, 0.0), (-0.035, -0.02, 0.0), (0.0, 0.0, 0.05)]
LEVEL = [(x, y, 0.0) for x, y, _ in POINTS]
UPRIGHT = [(x, 0.0, y) for x, y, _ in POINTS]
LINE = [(x, 0.0, 0.0) for x in (0.0, 0.04, 0.12, 0.5)]


def table(row, header="", scale=1, points=POINTS):
    rows = (
        row.format(n=n, m=n + 1, x=f"{x * scale:g}", y=f"{y * scale:g}", z=f"{z * scale:g}")
        for n, (x, y, z) in enumerate(points)
    )
    return header + "".join(f"{each}\n" for each in rows)


def shuffled(text):
    """With its first two rows of numbers swapped."""
    *above, first, second, third, fourth = text.splitlines(True)
    return "".join([*above, second, first, third, fourth])


def odas(channels, inputs):
    mics = table("  {{ mu = ( {x}, {y}, {z} ); direction = ( 0, 0, +1.0 ); }}, # one more")
    return f"""# A board; mu = (9, 9, 9)
version = "2.1"; raw: {{ nChannels = {inputs}; interface: {{ path = "a/b#}}.raw"; }} }}
mapping: {{ map: {channels}; }}
general: {{ samplerate: {{ mu = 16000; }}; /* mics = ( */ mics = (\n{mics}); epsilon = 1E-20; }};
sst: {{ active = ( {{ mu = 0.4; sigma2 = 0.0025 }} ); target: (); }}
"""


OPPOSED = [(-x, -y, -z) for x, y, z in POINTS]
SUNK = [(x, y, -z) for x, y, z in POINTS]
ACOULAR = table('<pos Name="Point {m}" x="\t{x}" y="{y}\t" z="{z}"/>')
FILES = {
    "plain": (table("{x},{y},{z}"), POINTS),
    "titled": (table("{x}, {y}, {z}", "X, Y, Z\n"), POINTS),
    "reordered": (table("{z}\t{x}\t{y}", "z\tx\ty\n"), POINTS),
    "german": (table("{x};{y};{z};", "sep=;\nx;y;z;\n").replace(".", ","), POINTS),
    "numpy": (table("{x} {y} {z}", "# x_mm y_mm z_mm\n", 1000), POINTS),
    "spaced units": (table("  {x}   {y}   {z}", "x (cm)  y (cm)  z [cm]\n", 100), POINTS),
    "stated unit": (table("{x},{y},{z} # a mic", "# Our board, in mm\n\n", 1000), POINTS),
    "heading": (table("{x},{y},{z}", "Our board (mm),,\nPosX,PosY,PosZ\n,,\n", 1000), POINTS),
    "row of units": (table("a,{x},{y},{z}", "name,x,y,z\n,mm,mm,[mm]\n", 1000), POINTS),
    "caption": (table("{x} {y} {z}", "Gerät with 4 microphones\nx y z\n"), POINTS),
    "length in a caption": (table("{x},{y},{z}", "Radius,40 mm\nx,y,z\n"), POINTS),
    "compass": ("north,0,.04\neast,.035,-.02\nwest,-.035,-.02\nmiddle,0,0\n", LEVEL),
    "named": (table("mic{m},{x},{y},{z}"), POINTS),
    "counted": (table("{m} {x} {y} {z}"), POINTS),
    "pandas": (table("{n},{x},{y},{z}", ",x,y,z\n"), POINTS),
    "pandas unnamed": (table("{n},{x},{y},{z}", ",0,1,2\n"), POINTS),
    "R": (table('"{m}" {x} {y} {z}', '"V1" "V2" "V3"\n'), POINTS),
    "R with notes": (table('"{m}" {x} {y} {z} "a" "b"', '"x" "y" "z" "kind" "notes"\n'), POINTS),
    "survey": (table("A{n},{x},{y},{z},0.5", "station,east_m,north_m,up_m,gain\n"), POINTS),
    "by channel": ("channel,x,y\n2,-.035,-.02\n0,0,.04\n3,0,0\n1,.035,-.02\n", LEVEL),
    "by mic": (shuffled(table("{m},{x},{y},{z}", "mic,x,y,z\n")), POINTS),
    "by id": (shuffled(table("{x};{y};{z};{n}.0", "x;y;z;Sensor ID\n")), POINTS),
    "by n": (shuffled(table("{n},{x},{y},{z}", "n,x,y,z\n")), POINTS),
    "by name": (shuffled(table("Mic {m},{x},{y},{z}", "name,x,y,z\n")), POINTS),
    "by untitled name": (shuffled(table("M{m} {x} {y} {z}")), POINTS),
    "by untitled number": (shuffled(table("{m} {x} {y} {z}")), POINTS),
    "channel over mic": ("mic,x,y,ch\n1,-.035,-.02,3\n2,0,.04,1\n3,0,0,4\n4,.035,-.02,2", LEVEL),
    "down": (table("{y},{x},{z}", "north (mm),east (mm),down (mm)\n", 1000, SUNK), POINTS),
    "ned": (table("{y} {x} {z}", "N E D\n", 1, SUNK), POINTS),
    "depth": (table("{x},{y},{z}", "x,y,depth_m\n", 1, SUNK), POINTS),
    "opposed": (table("{x},{y},{z}", "west,south,z_down\n", 1, OPPOSED), POINTS),
    "h": (table("{x},{y},{z}", "x (mm),y (mm),h (mm)\n", 1000), POINTS),
    "h beside z": (table("{x},{y},{z},2", "x,y,z,h\n"), POINTS),
    "unit column": (table("a{n},{x},{y},{z},mm,ok", "name,x,y,z,Unit,notes\n", 1000), POINTS),
    "units by row": ("x,y,unit\n0,4,cm\n35,-20,mm\n-.035,-.02,m\n0,0,in", LEVEL),
    "unit given once": ("x,y,units\n0,4,cm\n3.5,-2\n-3.5,-2,\n0,0", LEVEL),
    "untitled unit": (table("{x} {y} {z} cm", "", 100), POINTS),
    "dashed units": (table("{m},{x},{y},{z},3", "ch,x,y,z,gain\n-,mm,mm,mm,dB\n", 1000), POINTS),
    "lengths": (table("{x} mm,{y} mm,{z}mm", "x,y,z\n", 1000), POINTS),
    "spaced lengths": (table("{x} cm {y} cm {z} cm", "", 100).replace(".", ","), POINTS),
    "mixed lengths": ("x;y\n0;4 cm\n3,5 cm;-20 mm\n-0,035 m;-2 cm\n0;0", LEVEL),
    "notes": ('x,y,notes\n0,.04\n.035,-.02,"glued, twice"\n-.035,-.02,\n0,0,loose, 2', LEVEL),
    "spaced notes": ("x y notes\n0 .04 glued on 2 May\n.035 -.02\n-.035 -.02\n0 0 ok", LEVEL),
    "untitled notes": ("0,.04\n.035,-.02,glued\n-.035,-.02\n0,0", LEVEL),
    "wide": ("\n".join(" ".join(map(str, axis)) for axis in zip(*POINTS, strict=True)), POINTS),
    "wide titled": (",a,b,c,d\nx/mm,0,35,-35,0\ny/mm,40,-20,-20,0\n", LEVEL),
    "level": (table("{x},{y}"), LEVEL),
    "counted level": (table("{n},{x},{y}"), LEVEL),
    "upright": (table("{x},{y}", "x,z\n"), UPRIGHT),
    "column": (table("{x}", points=LINE), LINE),
    "column titled": (table("{x}", "position (mm)\n", 1000, LINE), LINE),
    "column of commas": (table("{x}", points=LINE).replace(".", ","), LINE),
    "row": ("0, 0.04, 0.12, 0.5", LINE),
    "whole metres": ("0,0,0\n1,0,0\n2,0,0\n", [(0, 0, 0), (1, 0, 0), (2, 0, 0)]),
    "acoular": (f'<?xml version="1.1" encoding="utf-8"?>\n<MicArray>{ACOULAR}</MicArray>', POINTS),
    "odas": (odas("(2, 3, 4, 5)", 6), POINTS),
    "odas reordered": (odas("[4, 3, 2, 1]", 4), POINTS[::-1]),
}


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", FILES)
def test_a_file_gives_its_points(tmp_path, name, encoding):
    text, points = FILES[name]
    (tmp_path / "a.txt").write_text(text, encoding, newline="\r\n" if "16" in encoding else "\n")
    np.testing.assert_allclose(load_geometry(tmp_path / "a.txt").positions_m, points, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("x,y,z\n", "no numbers"),
        ("x,y,z\n0,0,0\n", "1 elements"),
        ("0,0,0\n1,0\n0,1,0\n", "'1, 0' has 2 cells"),
        ("x,y\n0,0\nnan,1\n", "'nan' in its row 2"),
        ("x,y\n0,0\n4 cm,1\n", "unit in the column's title"),
        ("x,y\n0,0\n4 ells,1\n", "'4 ells' in its row 2"),
        ("x,y,z,notes\n0,0,0,a\n1,0\n", "'1, 0' has 2 cells"),
        ("x y z gain\n0 0 0 1\n1 0 1\n", "'1, 0, 1' has 3 cells"),
        ("ch,x,y\n1,0,0\n1,1,0\n2,0,1\n", "a number twice"),
        (table("{x},{y},λ", "x,y,unit\n"), "no unit of length"),
        (table("{x},{y},cm", "x_mm,y_mm,unit\n"), "disagree"),
        (table("{x},{y}", "x,y\ndeg,deg\n"), "cannot tell x"),
        (table("{x},{y}", "x,depth\n"), "title the columns"),
        (table("{x},{y}", "lat,lon\n"), "in metres"),
        (table("{x},{y},{z}", "radius,azimuth,elevation\n"), "title the columns"),
        (table("{x},{y},{z}", "x,y,z_wavelengths\n"), "cannot tell z"),
        (table("{x},{y},{z},{x},{y}"), "5 columns"),
        ('<!DOCTYPE a [<!ENTITY b "1">]><a><pos x="&b;" y="0" z="0"/></a>', "entities"),
        ('<a>\n<pos x="1" z="0"/></a>', "line 2"),
        ("<a><pos", "well-formed"),
        (odas("(1, 2, 3)", 4), "mapping.map"),
        (odas("(2, 3, 4, 5)", 6).replace("map:", "mop:"), "mapping.map"),
        (odas("(0, 1, 2, 3)", 4), "counted from 1"),
        (odas("(1, 2, 3, 4)", 4)[:300], "brackets"),
    ],
    ids=lambda value: value[:16],
)
def test_a_mistake_is_named(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message) as caught:
        load_geometry(tmp_path / "a.csv")
    assert "a.csv" in str(caught.value)


@pytest.mark.parametrize(
    ("channels", "select", "kept", "elements"),
    [
        (6, None, [1, 2, 3, 4], [0, 1, 2, 3]),
        (4, None, [0, 1, 2, 3], [0, 1, 2, 3]),  # the microphones were taken out already
        (6, (4, 1, 2), [4, 1, 2], [3, 0, 1]),
        (4, (3, 0, 1), [3, 0, 1], [3, 0, 1]),
        (8, (7, 6, 2, 3), [7, 6, 2, 3], [0, 1, 2, 3]),
    ],
)
def test_elements_keep_their_channels(tmp_path, channels, select, kept, elements):
    np.save(tmp_path / "x.npy", np.tile(np.arange(channels, dtype="f4"), (50, 1)))
    (tmp_path / "a.cfg").write_text(odas("(2, 3, 4, 5)", 6))
    options = {"geometry": str(tmp_path / "a.cfg"), "select": select}
    assert samples_of(tmp_path / "x.npy", **options)[0].tolist() == kept
    assert info_of(tmp_path / "x.npy", **options).positions_m == tuple(POINTS[m] for m in elements)


def test_a_device_gives_a_raw_file_its_channel_count(tmp_path):
    np.tile(np.arange(6, dtype="<f4"), 50).tofile(tmp_path / "x.f32")
    assert samples_of(tmp_path / "x.f32", device="ReSpeaker_USB").tolist() == [[1, 2, 3, 4]] * 50
    with pytest.raises(InputError, match="channel 0, which the geometry gives no element"):
        info_of(tmp_path / "x.f32", device="respeaker-usb", channels=6, select=(0, 1, 2))


@pytest.mark.parametrize("name", DEVICES)
def test_the_boards_are_rings_or_grids(name):
    """A slip in one coordinate would break the board's symmetry."""
    points = np.array(device_layout(name).positions_m)
    assert len(np.unique(points, axis=0)) == len(points)
    if name.endswith("16"):
        assert set(np.abs(points[:, :2]).ravel()) == {0.021, 0.063}
    else:
        ring = (points[:, 0] + 1j * points[:, 1])[points.any(axis=1)]
        steps = np.roll(ring, 1) / ring
        np.testing.assert_allclose(steps, steps[0], atol=0.03)


def test_the_uma_16_is_seen_from_the_side_that_faces_the_sound():
    """Its channels go up the left half and down the right, which is clockwise."""
    x, y, _ = np.array(device_layout("minidsp-uma-16").positions_m).T
    assert (x[:8] < 0).all() and (np.diff(y[:8]) >= 0).all() and (np.diff(y[8:]) <= 0).all()


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("0,0.5\n0,0.25\n0,0\n", "positive toward (0.00, 1.00, 0.00)"),
        ("0,0\n0.5,0\n0.5,0\n", "elements 1 and 2"),
        ("1,0,0\n2,0.5,0\n3,0,0.5\n", "first column counts the rows"),
        ("mic,x,y\n2,0,0\n1,1,0\n3,0,1\n", "numbered '2, 1, 3', and are put in that order"),
        ("id,x,y\n417,0,0\n102,1,0\n230,0,1\n", "are taken as they stand"),
        ("x,y,Höhe\n0,0,.5\n1,0,.5\n0,1,2\n", "under 'Höhe' are not used"),
        ("x,y,d\n0,0,.5\n1,0\n0,1,2\n", "under 'd' are not used"),
    ],
)
def test_what_may_surprise_is_told(tmp_path, text, doubt):
    np.save(tmp_path / "x.npy", np.ones((50, 3)))
    (tmp_path / "a.csv").write_text(text)
    assert doubt in faults_of(tmp_path / "x.npy", geometry=str(tmp_path / "a.csv"))
