"""What `locate` and `load_results` return."""

import io
import os
from collections.abc import Collection, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

from nodes.extras import require
from nodes.files.guard import check_output, write_atomically
from nodes.locating.sources import sources_of
from nodes.locating.table import source_table
from nodes.logs import printable
from nodes.output.destination import check_suffix
from nodes.output.formats import Record, as_csv, as_json_lines, csv_header
from nodes.output.problems import StreamProblems
from nodes.reports import results
from nodes.reports.history import History
from pipeline.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TYPES = dict.fromkeys(["id", "lost_windows", "echo_of"], "Int64")
_TYPES |= dict.fromkeys(["coasting", "restart", "far"], "boolean")
_TYPES |= dict.fromkeys(["stream", "utc", "kind", "status", "flags"], "string")


class FoundProblem(NamedTuple):
    code: str
    channels: tuple[int, ...]  # counted from 0
    message: str  # what was seen, the likely cause and the remedy
    windows: int  # that have it; 0 for a problem of the settings or of the file


def problems_of(tally: StreamProblems) -> list[FoundProblem]:
    return [
        FoundProblem(code, own.notice.channels, own.notice.message, own.windows)
        for code, own in tally.found.items()
    ]


class Found:
    """One stream's results.

    `sources` are the lasting sources, or the detections of a single window, and `brief` the other
    tracks. `problems` says what was wrong. `records` holds each window's object of JSON output.
    """

    def __init__(
        self,
        records: list[Record],
        problems: list[FoundProblem],
        name: str,
        extensions: Collection[str],
        why_empty: str = "",
        inputs: Sequence[str | None] = (),
    ) -> None:
        self.records, self.problems, self.name = records, problems, name
        self.sources, self.brief = sources_of(records)
        self._extensions, self._why_empty, self._inputs = extensions, why_empty, inputs

    def to_pandas(self) -> Any:
        """A DataFrame with the CSV's columns: a row for each detection and each track."""
        pandas = require("pandas", "notebook")
        table = pandas.read_csv(
            io.BytesIO(self._csv()),
            dtype=_TYPES,
            keep_default_na=False,
            na_values=[""],
        )
        if self.records:  # without the mark that guards it in a spreadsheet
            table["stream"] = self.records[0]["stream"]
        table["utc"] = pandas.to_datetime(table["utc"], utc=True, format="ISO8601", errors="coerce")
        return table

    def plot(self) -> "Figure":
        """A Matplotlib figure of the detections and tracks against time."""
        require("matplotlib", "plot")
        from nodes.reports.plotting import figure_of

        history = History()
        for record in self.records:
            history.add(results.Record.model_validate(record))
        return figure_of({self.name: history})

    def save(self, path: str | os.PathLike[str], out_format: str | None = None) -> None:
        """Write the records as `doastream run` does: CSV for a name in .csv, or else JSON Lines."""
        name = os.fspath(path)
        if name == "-" or out_format not in (None, "jsonl", "csv"):
            raise InputError("results are saved in a file, as jsonl or csv: name one")
        check_output(name, self._inputs)
        if out_format is None:
            check_suffix(name)
        as_table = out_format == "csv" if out_format else name.lower().endswith(".csv")
        write_atomically(name, self._csv() if as_table else as_json_lines(self.records))

    def __repr__(self) -> str:
        rows = source_table(self.sources, self.records)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join(map(str.rjust, row, widths)) for row in rows]
        return "\n".join(map(printable, [self._headline(), *table, *self._notes()]))

    def _repr_html_(self) -> str:
        def element(tag: str, text: str) -> str:
            # A notebook would typeset what stands between dollar signs, but for this class.
            return f'<{tag} class="tex2jax_ignore mathjax_ignore">{escape(printable(text))}</{tag}>'

        rows = "".join(
            f"<tr>{''.join(element('td' if place else 'th', cell) for cell in row)}</tr>"
            for place, row in enumerate(source_table(self.sources, self.records))
        )
        notes = "".join(element("p", note) for note in self._notes())
        return f"<div>{element('b', self._headline())}<table>{rows}</table>{notes}</div>"

    def _csv(self) -> bytes:
        return csv_header(self._extensions) + as_csv(self.records, self._extensions)

    def _headline(self) -> str:
        echoes = sum(source.echo_of is not None for source in self.sources)
        found = _count(len(self.sources) - echoes, "source")
        if echoes:
            found += f" and {echoes:,} echo{'es' * (echoes > 1)}"
        return f"{self.name}: {found} in {_count(len(self.records), 'window')}"

    def _notes(self) -> list[str]:
        notes = []
        if self._why_empty and not self.sources:
            notes.append(self._why_empty[0].upper() + self._why_empty[1:])
        if self.brief:
            notes.append(f"`brief` holds {len(self.brief):,} more, heard only briefly.")
        if lost := sum(record.get("lost_windows", 0) for record in self.records):
            notes.append(f"Lost: {_count(lost, 'window')}.")
        return notes + [f"Problem {each.code}: {each.message}" for each in self.problems]


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
