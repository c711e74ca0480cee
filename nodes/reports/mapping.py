"""The map of `doastream fix`, from its GeoJSON."""

from collections import defaultdict
from pathlib import Path
from textwrap import fill
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from nodes.files.guard import atomic_path
from nodes.reports.lettering import lettered
from nodes.reports.panels import COLOURS, DOTS, INK
from nodes.reports.plotting import STYLE, ShownFigure
from nodes.reports.words import fix_text
from pipeline.fixing.earth import Plane
from pipeline.types import Real

_MOST_LISTED = 12


def save_map(collection: dict[str, Any], out: Path) -> None:
    with matplotlib.rc_context(STYLE), atomic_path(out) as scratch:
        map_of(collection).savefig(scratch, format=out.suffix[1:].lower())


def map_of(collection: dict[str, Any]) -> Figure:
    """In metres. On the earth they are counted from the first station's first place."""
    shapes, plane = _shapes(collection)
    with matplotlib.rc_context(STYLE):
        figure = ShownFigure(figsize=(8, 7.5), dpi=130, layout="constrained")
        axes = figure.subplots()
        for points, own in shapes["bearing"]:
            width, alpha = (1.0, 0.9) if own["current"] else (0.5, 0.3)
            line = Line2D(*points.T, color=_colour(own["fix"]), lw=width, alpha=alpha)
            # A stray does not widen the map.
            (axes.add_line if own["fix"] or not shapes["fix"] else axes.add_artist)(line)
        for points, _ in shapes["path"]:
            axes.plot(*points.T, color=INK, lw=2)
        for points, own in shapes["station"]:
            axes.plot(*points.T, "^", color=INK, markersize=8)
            name, fonts = lettered(own["station"])
            axes.annotate(name, points[0], (8, -4), textcoords="offset points", font=fonts, size=9)
        for points, own in shapes["ellipse"]:
            axes.fill(*points.T, fc=(_colour(own["fix"]), 0.25), ec=_colour(own["fix"]), zorder=3)
        key: list[Line2D | Patch] = []
        for points, own in shapes["fix"]:
            colour, label = _colour(own["id"]), f"{own['id']}: {fix_text(own)}"
            key += axes.plot(*points.T, "o", color=colour, mec="white", zorder=4, label=label)
            offset: dict[str, Any] = {"xytext": (8, 8), "textcoords": "offset points"}
            axes.annotate(str(own["id"]), points[0], **offset, color=colour, weight="bold")
        key = key[:_MOST_LISTED]
        key += [Patch(fc=(DOTS, 0.25), ec=DOTS, label="95% ellipse")] * bool(key)
        for at, (points, _) in enumerate(shapes["candidate"]):
            key += axes.plot(*points.T, "x", color=DOTS, label="possible place")[: not at]
        axes.set_aspect("equal", adjustable="datalim")
        origin = plane and "{:.5f}, {:.5f}".format(*plane.origin_deg)
        axes.set_xlabel(f"East of {origin} (m)" if plane else "x (m)")
        axes.set_ylabel("North (m)" if plane else "y (m)")
        reasons = dict.fromkeys(each["message"] for each in collection.get("unfixed", ()))
        notes = [fill(f"No fix: {reason}", 100) for reason in reasons]
        axes.set_title("\n".join(notes), loc="left", size=9, color=DOTS)
        if key:
            figure.legend(handles=key, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _colour(fix_id: int | None) -> str:
    return DOTS if fix_id is None else COLOURS[(fix_id - 1) % len(COLOURS)]


def _shapes(collection: dict[str, Any]) -> tuple[dict[str, list[tuple[Real, Any]]], Plane | None]:
    """By kind, each feature's points (K, 2) in metres and its properties."""
    shapes, plane = defaultdict(list), None
    for feature in sorted(collection["features"], key=lambda x: x["properties"]["kind"] != "path"):
        points = np.reshape(feature["geometry"]["coordinates"], (-1, 2))
        if collection["frame"] == "earth":
            plane = plane or Plane(*points[0, ::-1])
            points = np.array([(plane.place(y, x) or (np.nan,) * 2)[:2] for x, y in points])
        shapes[feature["properties"]["kind"]].append((points, feature["properties"]))
    return shapes, plane
