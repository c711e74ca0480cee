"""Scenes for the scoreboard."""

from benchmarks.scoreboard.scoring import Family

FAMILIES: list[Family] = []
