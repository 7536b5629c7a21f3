"""The streams of an imported file, as the rows of a request table."""

import re
from collections.abc import Iterable, Mapping

from rtchan.formats.csv_writer import csv_text
from rtchan.formats.importers.graph import Findings
from rtchan.formats.numbers import read_duration
from rtchan.formats.requests.options import parse_request
from rtchan.model.errors import InputError, quoted
from rtchan.model.quantity import SECOND, format_duration

DEFAULT_DEADLINE_NS = SECOND
"""A request needs a deadline. This one is so loose that only the lack of room refuses a stream."""

Row = dict[str, str]

_NAME = "# name"
"""A stream's name is for people, and the # tells the reader of tables so."""

_COLUMNS = (
    "source",
    "destination",
    "message",
    "period",
    "rate",
    "burst",
    "deadline",
    "route",
    _NAME,
)


class Streams:
    """Collects the rows of the table, and checks each as `plan` will when it reads them."""

    def __init__(self, findings: Findings, deadline_ns: int | None) -> None:
        """`deadline_ns` is the user's choice for the streams that state none."""
        self.rows: list[Row] = []
        self._findings, self._deadline_ns = findings, deadline_ns

    def missing_deadline_ns(self, period_ns: int | None = None) -> int:
        """The deadline for a stream that states none. The choice is noted in the summary."""
        deadline_ns = self._deadline_ns or period_ns or DEFAULT_DEADLINE_NS
        is_period = period_ns and not self._deadline_ns
        given = "their period" if is_period else format_duration(deadline_ns)
        self._findings.notes[f"streams without a deadline, given {given} (--deadline)"] += 1
        return deadline_ns

    def add(self, name: str, cells: Mapping[str, str], line: int) -> None:
        try:
            parse_request(cells, read_duration)
        except InputError as error:
            self._findings.problems.add(line, f"stream {quoted(name)}: {error}")
        row = {_NAME: " ".join(name.split())[:100], **cells}
        if re.fullmatch('"[^"]*"', row["destination"]):  # a name that is alone needs no quotes
            row["destination"] = row["destination"].strip('"')
        self.rows.append(row)


def listed(name: str) -> str:
    """A node's name as one item of a cell that lists several."""
    return f'"{name}"' if re.search(r"[\s,@]", name) else name


def table_text(rows: Iterable[Row]) -> str:
    """The rows as CSV, without the columns that are empty in all of them."""
    rows = list(rows)
    return csv_text(rows, [name for name in _COLUMNS if any(row.get(name) for row in rows)])
