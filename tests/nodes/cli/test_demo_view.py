from rich.console import Console

from nodes.cli.demo_view import _pair, _screen
from nodes.reports.results import Followed


def test_close_tracks_each_keep_their_id_on_the_ruler():
    tracks = [Followed(id=2, angle_deg=11), Followed(id=3, angle_deg=10)]
    console = Console(width=100, record=True)
    console.print(_screen(1.0, _pair([], tracks), 90))
    assert "▲3▲2" in console.export_text()
