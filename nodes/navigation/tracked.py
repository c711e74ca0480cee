"""The track stage with a station's poses, for the commands that start no nodes."""

from collections.abc import Iterable, Iterator

from nodes.navigation.navigator import Navigator
from nodes.wire.items import Item
from pipeline.tracking.scanning import ScanTracker, result_of
from pipeline.tracking.tracker import Tracker
from pipeline.types import Findings


def tracked(
    tracker: Tracker | ScanTracker, windows: Iterable[Findings], navigator: Navigator | None
) -> Iterator[Item]:
    for findings in windows:
        pose = navigator.of_window(findings.estimate.span) if navigator else None
        yield Item(result_of(tracker, findings, pose), 0, pose=pose)
