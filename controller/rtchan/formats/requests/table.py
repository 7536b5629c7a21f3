"""The request table: a header that names options, and a request on each row."""

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace

from rtchan.formats import numbers
from rtchan.formats.network.fields import normal_name
from rtchan.formats.problems import Problems
from rtchan.formats.requests.header import QUANTITIES, Column, Header, cell_name, header_score
from rtchan.formats.requests.options import OptionError, parse_destinations, parse_request
from rtchan.formats.sheet import Line, has_semicolons, read_sheet
from rtchan.formats.text import FilePath, origin_of, read_bytes
from rtchan.formats.times import WallTime, parse_live_table_time, parse_offline_time
from rtchan.model.errors import InputError, quoted
from rtchan.model.network import Network
from rtchan.model.quantity import MS, format_duration
from rtchan.model.request import Request
from rtchan.service.placement.fixed_route import check_route
from rtchan.service.plan import Row

MAX_FILE_BYTES = 50_000_000
ANY_HOST = "*"
"""In the table of a sweep, this stands for a host that is drawn at random."""

_PLAINLY_DECIMAL_COMMA = re.compile(r"0,[0-9]+|[0-9.]+\.[0-9]{3},[0-9]+")
"""In a foreign column `1,5` may be a list, so only numbers like these show the decimal mark."""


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
    content = read_bytes(path, MAX_FILE_BYTES)
    lines = read_sheet(content, header_score, problems)
    header = next(lines, None)
    if not header:
        problems.stop(0, "there is no header line like source,destination,rate,burst,deadline")
    reader = _RowReader(header, network, problems, own_routers, allows_any_host, now_ns)
    rows = [row for line in lines if (row := reader.row(line))]
    reader.check_points(lambda: has_semicolons(content, header))
    problems.check()
    return rows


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
        self._header, self._network, self._problems = Header(header, problems), network, problems
        self._hosts = {host.ip: name for name, host in network.hosts.items()}
        self._hosts.update((name, name) for name in network.hosts)
        if allows_any_host:
            self._hosts[ANY_HOST] = ANY_HOST
        self._any_host = ANY_HOST if allows_any_host or ANY_HOST not in network.hosts else None
        self._at_ns = 0
        self._has_decimal_commas = self._has_decimal_points = False
        self._points: list[tuple[int, str, str]] = []
        """The line, column and text of each number whose point may group thousands."""
        self._ignores_ends = False

    def row(self, line: Line) -> Row | None:
        """Return the line's row, or None if it has no request or a problem keeps it from one."""
        first, columns = line.cells[0], self._header.columns
        is_comment = first.startswith("#") and first not in self._hosts and columns[0].name
        if is_comment or line.cells == self._header.line.cells:
            return None
        if len(line.cells) > len(columns):
            self._problems.add(
                line.number,
                f"{len(line.cells)} cells under {len(columns)} headings;"
                " a cell that holds the separator needs quotes around it",
            )
            return None
        self._header.check_unused_cells(line)
        texts = self._texts(line)
        if not texts:
            return None
        self._advance(line.number, texts.pop("at", ""))
        if texts.get("destination") in self._hosts and re.search(r"[\s,@]", texts["destination"]):
            texts["destination"] = f'"{texts["destination"]}"'
        end = texts.pop("end", "")
        try:
            request = parse_request(texts, self._read_start, self._own_routers)
        except InputError as error:
            found = error.problems if isinstance(error, OptionError) else [("", str(error))]
            for name, message in found:
                if name not in self._header.lacking:
                    self._report(line.number, name, message)
            self._check_hosts_of(line.number, texts)
            return None
        try:
            request = self._ended(request, end, texts.get("start", "")) if end else request
        except InputError as error:
            self._report(line.number, "end", str(error))
        request = self._by_name(line.number, request)
        self._check_route(line.number, request)
        return Row(request, self._at_ns)

    def check_points(self, has_semicolons: Callable[[], bool]) -> None:
        """Report numbers like `1.500`, if the table shows signs that its points group thousands."""
        if self._has_decimal_commas:
            sign = "other cells have decimal commas or points between thousands"
        elif self._points and not self._has_decimal_points and has_semicolons():
            sign = "tables with semicolons often have points between thousands"
        else:
            return
        for number, name, text in self._points:
            try:
                numbers.refuse_thousands_point(text)
            except InputError as error:
                self._report(number, name, f"{sign}, so {error}")

    def _read_start(self, text: str) -> int:
        if self._now_ns is None:
            return parse_offline_time(text, self._at_ns)
        return parse_live_table_time(text, self._at_ns, self._now_ns)

    def _ended(self, request: Request, end: str, start: str) -> Request:
        """Return the request with the duration that takes it from its start to `end`."""
        if request.duration_ns or request.size_bytes:
            self._check_spare_end(request, end, start)
            return request
        if request.wait_ns:
            raise InputError("with a wait the start may move; give a duration in place of the end")
        return replace(request, duration_ns=self._until_ns(request, end, start))

    def _check_spare_end(self, request: Request, end: str, start: str) -> None:
        """Check an end against the row's duration, which decides. If it cannot, it says so once."""
        until_ns = 0
        with suppress(InputError):
            until_ns = self._until_ns(request, end, start) if request.duration_ns else 0
        if until_ns and request.duration_ns and abs(until_ns - request.duration_ns) > MS:
            raise InputError(
                f"it is {format_duration(until_ns)} after the start, unlike the duration"
            )
        if not until_ns and not self._ignores_ends:
            self._ignores_ends = True
            message = "the column of ends is not used in rows that have a duration or a size"
            self._problems.warn(self._header.line.number, message)

    def _until_ns(self, request: Request, end: str, start: str) -> int:
        """The time from the request's start to `end`, which is written like a start."""
        if end.startswith("+") and request.start_ns is not None and not start.startswith("+"):
            raise InputError(f"{quoted(end)} could count from the start or not; give a duration")
        end_ns = self._read_start(end)
        if isinstance(end_ns, WallTime) != isinstance(request.start_ns, WallTime):
            raise InputError("give both the start and the end as dates or times of day, or neither")
        start_ns = self._at_ns if request.start_ns is None else request.start_ns
        if end_ns <= start_ns:
            raise InputError(f"{quoted(end)} is not after the start")
        return end_ns - start_ns

    def _texts(self, line: Line) -> dict[str, str]:
        """Return the line's cells by option, with the heading's unit added to bare numbers."""
        texts = {}
        for column, text in zip(self._header.columns, line.cells, strict=False):
            if column.name in QUANTITIES and text:
                text = text.removeprefix("'")  # how a spreadsheet is told that +30s is text
                text = self._with_unit(line.number, column, text)
                self._note_marks(line.number, column.name, text)
            elif column.name == "destination":
                for deadline in text.split("@")[1:]:
                    self._note_marks(line.number, column.name, deadline.strip())
            elif not column.name and numbers.is_bare_number(text):
                self._has_decimal_commas |= _PLAINLY_DECIMAL_COMMA.fullmatch(text) is not None
            if column.name and text:
                texts[column.name] = text
        return texts

    def _with_unit(self, number: int, column: Column, text: str) -> str:
        if not column.unit:
            return text
        if numbers.is_bare_number(text):
            return f"{text} {column.unit}"
        if QUANTITIES[column.name] is numbers.read_rate:
            try:
                numbers.refuse_second_prefix(text, column.unit)
            except InputError as error:
                self._report(number, column.name, str(error))
        return text

    def _note_marks(self, number: int, name: str, text: str) -> None:
        """Note what a number shows about the table's decimal mark."""
        if numbers.has_decimal_comma(text) or numbers.has_thousands_points(text):
            self._has_decimal_commas = True
        elif numbers.has_decimal_point(text):
            self._has_decimal_points = True
        elif "." in text:
            self._points.append((number, name, text))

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

    def _check_route(self, number: int, request: Request) -> None:
        """Report a fixed route that the network does not have. Live, the controller checks that."""
        if not request.route or self._now_ns is not None:
            return
        if all(host in self._network.hosts for host in (request.source, *request.deadlines_ns)):
            try:
                check_route(self._network, request)
            except InputError as error:
                self._report(number, "route", str(error))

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
        elif text == ANY_HOST:
            self._report(number, column, f"{text} is a random host only in `rtchan sweep`")
        else:
            hint = self._problems.suggest(text, self._network.hosts)
            self._report(number, column, f"there is no host {quoted(text)}{hint}")
        return text

    def _report(self, number: int, name: str, message: str) -> None:
        if name in self._header.places:
            message = f"{cell_name(self._header.places[name], number)} ({name}): {message}"
        elif name:
            message = f"{name}: {message}"
        self._problems.add(number, message)
