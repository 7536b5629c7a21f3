"""The request table: a header that names options, and a request on each row."""

import logging
import re
from collections.abc import Collection
from dataclasses import replace
from difflib import get_close_matches
from typing import NamedTuple
from unicodedata import normalize

from rtchan.formats import numbers
from rtchan.formats.network.fields import normal_name
from rtchan.formats.problems import Problems
from rtchan.formats.requests.options import (
    OPTIONS,
    QUANTITY_READERS,
    OptionError,
    parse_destinations,
    parse_request,
)
from rtchan.formats.sheet import Line, read_sheet
from rtchan.formats.text import FilePath, origin_of, read_bytes
from rtchan.formats.times import parse_live_table_time, parse_offline_time
from rtchan.model.errors import InputError, quoted
from rtchan.model.network import Network
from rtchan.model.request import WHEN, Request
from rtchan.service.plan import Row

MAX_FILE_BYTES = 50_000_000
MAX_COLUMNS = 200
ANY_HOST = "*"
"""In the table of a sweep, this stands for a host that is drawn at random."""

_log = logging.getLogger(__name__)

_COLUMNS = (*OPTIONS, "at")
_REQUIRED = (("source",), ("destination",), ("rate", "message", "smax"), ("deadline",))
_NOTES = (
    "remarks",
    "note",
    "notes",
    "comment",
    "comments",
    "description",
    "name",
    "label",
    "id",
    "row",
)
_SPELLINGS = {name.replace("_", ""): name for name in _COLUMNS} | {
    "from": "source",
    "src": "source",
    "to": "destination",
    "dst": "destination",
    "dest": "destination",
    "destinations": "destination",
    "minimumrate": "min_rate",
    "messagesize": "message",
}
_BY_METAVAR = QUANTITY_READERS | {WHEN.metavar: numbers.read_duration}
_QUANTITIES = {"at": _BY_METAVAR[WHEN.metavar]} | {
    name: _BY_METAVAR[option.kind.metavar]
    for name, option in OPTIONS.items()
    if option.kind.metavar in _BY_METAVAR
}
"""The columns whose heading may give a unit, each with the parser that checks the unit."""
_HEADING_WITH_UNIT = (
    re.compile(r"(.+?) ?[(\[](?:in )?(.*)[)\]]", re.I),
    re.compile(r"(.+?)[ _]in[ _](.+)", re.I),
    re.compile(r"(.+)[ _](.+)"),
    re.compile(r"(.+?)/(.+)"),
)


class _Column(NamedTuple):
    """What a heading says: the option that the column holds, and the unit of its bare numbers."""

    name: str
    """Empty for a column that is not read."""
    unit: str = ""


def read_requests(
    path: FilePath,
    network: Network,
    own_routers: Collection[str] | None = (),
    *,
    allows_any_host: bool = False,
    now_ns: int | None = None,
) -> list[Row]:
    """Read a table from CSV or .xlsx, or from standard input if the path is `-`.

    Hosts come back by name, even if the table gave addresses. A row without `at` is asked at the
    same time as the row above it. All problems are raised together. `own_routers` is as for
    `parse_request`. With `allows_any_host`, ANY_HOST may stand for a host.

    `now_ns` is given for a table that a controller is to apply. A start may then be a WallTime, and
    a host may be any address, since a controller without a network file searches for it.
    """
    problems = Problems(origin_of(path))
    lines = read_sheet(read_bytes(path, MAX_FILE_BYTES), _header_score, problems)
    header = next(lines, None)
    if not header:
        problems.stop(0, "there is no header line like source,destination,rate,burst,deadline")
    reader = _RowReader(header, network, problems, own_routers, allows_any_host, now_ns)
    rows = [row for line in lines if (row := reader.row(line))]
    reader.check_points()
    problems.check()
    return rows


def _column(heading: str) -> _Column | None:
    """Recognise a heading such as `rate`, `Rate (Mbps)` or `deadline_ms`, or return None."""
    plain = " ".join(normalize("NFKC", heading[:100]).split()).strip("#:* ")
    splits = (found.groups() for form in _HEADING_WITH_UNIT if (found := form.fullmatch(plain)))
    for words, unit in ((plain, ""), *splits):
        name = _SPELLINGS.get(re.sub("[ _-]", "", words.lower()))
        if name and (not unit or name in _QUANTITIES or plain[-1] in ")]"):
            return _Column(name, unit.strip() if name in _QUANTITIES else "")
    return None


def _header_score(cells: list[str]) -> int:
    """Rate how much a line looks like the header: its known columns, if there are at least two."""
    known = {column.name for column in map(_column, cells[:MAX_COLUMNS]) if column}
    return len(known) if len(known) > 1 else 0


def _letters(index: int) -> str:
    """Return a column's name in a spreadsheet: A for 0, and AA for 26."""
    return (_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


class _RowReader:
    """Turns the lines under one header into rows, and reports each problem with its cell."""

    def __init__(
        self,
        header: Line,
        network: Network,
        problems: Problems,
        own_routers: Collection[str] | None,
        allows_any_host: bool,
        now_ns: int | None,
    ) -> None:
        self._own_routers, self._now_ns = own_routers, now_ns
        self._header, self._network, self._problems = header, network, problems
        self._hosts = {host.ip: name for name, host in network.hosts.items()}
        self._hosts.update((name, name) for name in network.hosts)
        if allows_any_host:
            self._hosts[ANY_HOST] = ANY_HOST
        self._any_host = ANY_HOST if allows_any_host else None
        self._at_ns = 0
        self._has_decimal_commas = False
        self._points: list[tuple[int, str, str]] = []
        self._places: dict[str, int] = {}
        if len(header.cells) > MAX_COLUMNS:
            problems.stop(header.number, f"over the limit of {MAX_COLUMNS} columns")
        self._columns = [self._heading(*each) for each in enumerate(header.cells)]
        # The first column may lack a heading: that is where pandas and R number the rows.
        self._unheaded = [index for index, cell in enumerate(header.cells) if index and not cell]
        self._lacking = [way[0] for way in _REQUIRED if self._places.keys().isdisjoint(way)]
        for name in self._lacking:
            problems.add(header.number, f"the column {name} is missing")

    def row(self, line: Line) -> Row | None:
        """Return the line's row, or None if it has no request or a problem keeps it from one."""
        first = line.cells[0]
        is_comment = first.startswith("#") and first not in self._hosts and self._columns[0].name
        if is_comment or line.cells == self._header.cells:
            return None
        if len(line.cells) > len(self._columns):
            self._problems.add(
                line.number,
                f"{len(line.cells)} cells under {len(self._columns)} headings;"
                " a cell that holds the separator needs quotes around it",
            )
            return None
        for index in self._unheaded:
            if index < len(line.cells) and line.cells[index]:
                cell = f"cell {_letters(index)}{line.number}"
                self._problems.add(line.number, f"{cell}: its column has no heading")
        texts = self._texts(line)
        if not texts:
            return None
        self._advance(line.number, texts.pop("at", ""))
        if texts.get("destination") in self._hosts and re.search(r"[\s,@]", texts["destination"]):
            texts["destination"] = f'"{texts["destination"]}"'
        try:
            request = parse_request(texts, self._read_start, self._own_routers)
        except InputError as error:
            found = error.problems if isinstance(error, OptionError) else [("", str(error))]
            for name, message in found:
                if name not in self._lacking:
                    self._report(line.number, name, message)
            self._check_hosts_of(line.number, texts)
            return None
        return Row(self._by_name(line.number, request), self._at_ns)

    def check_points(self) -> None:
        """Report numbers like `1.500`, which are ambiguous if other cells have decimal commas."""
        for number, name, text in self._points if self._has_decimal_commas else ():
            try:
                numbers.refuse_thousands_point(text)
            except InputError as error:
                self._report(number, name, f"other cells have decimal commas, so {error}")

    def _read_start(self, text: str) -> int:
        if self._now_ns is None:
            return parse_offline_time(text, self._at_ns)
        return parse_live_table_time(text, self._at_ns, self._now_ns)

    def _heading(self, index: int, heading: str) -> _Column:
        column, where = _column(heading), f"cell {_letters(index)}{self._header.number}"
        if column is None:
            if heading and not heading.startswith("#") and heading.lower() not in _NOTES:
                self._unknown(where, heading)
            return _Column("")
        if heading.startswith("#") and index:
            return _Column("")
        if self._places.setdefault(column.name, index) != index:
            self._problems.add(self._header.number, f"{where}: {column.name} is a column already")
            return _Column("")
        if column.unit:
            try:
                _QUANTITIES[column.name](f"8 {column.unit}")
            except InputError:
                message = f"{where}: {quoted(column.unit)} is not a unit of {column.name}"
                self._problems.stop(self._header.number, message)
        return column

    def _unknown(self, where: str, heading: str) -> None:
        """Report an unknown heading. It is an error if it is close to an option's name.

        A misspelt option would otherwise change the plan unnoticed. Any other gets a warning.
        """
        word = re.split(r"[(\[]", heading.lower())[0].strip()[:100]
        message = f"{where}: there is no column {quoted(heading)}"
        if close := get_close_matches(word, _COLUMNS, n=1, cutoff=0.7):
            hint = f"did you mean {close[0]}? A column of notes starts with #"
            self._problems.add(self._header.number, f"{message} ({hint})")
        else:
            place = f"{self._problems.origin}:{self._header.number}"
            _log.warning("warning: %s: %s, so it is ignored", place, message)

    def _texts(self, line: Line) -> dict[str, str]:
        """Return the line's cells by option, with the heading's unit added to bare numbers."""
        texts = {}
        for (name, unit), text in zip(self._columns, line.cells, strict=False):
            if name in _QUANTITIES and text:
                text = text.removeprefix("'")  # how a spreadsheet is told that +30s is text
                if unit and text[-1:] in "0123456789" and ":" not in text:
                    text = f"{text} {unit}"
                if numbers.has_decimal_comma(text):
                    self._has_decimal_commas = True
                elif "." in text:
                    self._points.append((line.number, name, text))
            if name and text:
                texts[name] = text
        return texts

    def _advance(self, number: int, text: str) -> None:
        """Move the table's clock to the time in a row's `at` cell, if it has one."""
        try:
            at_ns = parse_offline_time(text) if text else self._at_ns
        except InputError as error:
            self._report(number, "at", str(error))
            return
        if text.startswith("+"):
            self._report(number, "at", "it counts from zero; leave out the +")
        elif at_ns < self._at_ns:
            self._report(number, "at", "it is before the row above; rows are decided in order")
        self._at_ns = at_ns

    def _by_name(self, number: int, request: Request) -> Request:
        """Return the request with its hosts by name, and report unknown or repeated hosts."""
        source = self._host(number, "source", request.source)
        names = [self._host(number, "destination", each.host) for each in request.destinations]
        chosen = [name for name in names if name != self._any_host]
        if source in chosen:
            self._report(number, "destination", f"{quoted(source)} is the source as well")
        elif len(set(chosen)) < len(chosen):
            self._report(number, "destination", "a host is named twice")
        destinations = request.destinations
        if source == request.source and names == [each.host for each in destinations]:
            return request
        named = (each._replace(host=name) for each, name in zip(destinations, names, strict=True))
        return replace(request, source=source, destinations=tuple(named))

    def _check_hosts_of(self, number: int, texts: dict[str, str]) -> None:
        """Check the hosts of a row that made no request, so that all problems show at once."""
        if "source" in texts:
            self._host(number, "source", texts["source"])
        try:
            destinations = parse_destinations(texts.get("destination", ""))
        except InputError:
            return
        for each in destinations:
            self._host(number, "destination", each.host)

    def _host(self, number: int, column: str, text: str) -> str:
        """Return the name of the host that `text` means, or report it and return the text."""
        if name := self._hosts.get(text) or self._hosts.get(normal_name(text)):
            return name
        if self._now_ns is not None and re.fullmatch(r"\d+(\.\d+){3}", text):
            return text
        if text in self._network.switches:
            self._report(number, column, f"{text} is a switch; channels run between hosts")
        else:
            hint = self._problems.suggest(text, self._network.hosts)
            self._report(number, column, f"there is no host {quoted(text)}{hint}")
        return text

    def _report(self, number: int, name: str, message: str) -> None:
        if name in self._places:
            message = f"cell {_letters(self._places[name])}{number} ({name}): {message}"
        elif name:
            message = f"{name}: {message}"
        self._problems.add(number, message)
