"""Applying a table of requests: each row that has no channel yet is asked for.

A channel remembers its row by a digest of the row's terms, which is part of its request's key. The
key is stored with the channel, so it outlives a restart. The digest does not depend on where the
row stands in the table.

The rows are first decided on a copy of the service. A dry run ends there. For a real run, this
rehearsal finds any bad row while nothing has changed yet.
"""

import hashlib
import json
import secrets
import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any, cast

from pydantic import Field

from rtchan.api.access import OWNERS
from rtchan.api.errors import ApiError
from rtchan.api.inputs import Arguments, Duration, Name, with_fields
from rtchan.api.operation import Call, operation
from rtchan.api.operations.channels import NewChannel, OneChannel, request_channel, show_channel
from rtchan.live.controller import Controller
from rtchan.model.channel import Channel
from rtchan.model.errors import InputError, RtchanError, UnavailableError
from rtchan.model.match import ALL_IP, parse_match
from rtchan.model.request import Request, asks_for_tree
from rtchan.model.window import FOREVER, Window
from rtchan.protocol.routes import MAX_TABLE_ROWS
from rtchan.protocol.shapes import ChannelJson, RefusalJson
from rtchan.protocol.table_shapes import AppliedJson
from rtchan.protocol.to_json import format_date, parse_date
from rtchan.service.service import Service
from rtchan.service.spare_matches import SpareMatches
from rtchan.service.steps import Decision

REHEARSAL_S, WHOLE_S = 25.0, 50.0
"""The time for the trial on a copy, and for the whole call. A client waits for a minute."""

_KEY = "row"
_turns: dict[str, threading.Lock] = defaultdict(threading.Lock)
"""A lock for each caller. Without it, two runs of a table at once would both ask for each row."""

_REQUEST_FIELDS = {
    name: (field.annotation, field)
    for name, field in NewChannel.model_fields.items()
    if name not in ("dry_run", "explain")
}


class TableRow(with_fields(Arguments, _REQUEST_FIELDS)):  # type: ignore[misc]
    match: Name | None = Field(
        None, description="By default `ip`, or a spare UDP port if that is taken."
    )
    start_after_ns: Duration | None = Field(
        None, description="In place of `start`: so long after the row is first applied."
    )


class Table(Arguments):
    rows: Annotated[list[TableRow], Field(max_length=MAX_TABLE_ROWS)]
    dry_run: bool = False


@operation("apply", OWNERS)
def apply_table(call: Call, arguments: Table) -> AppliedJson:
    """Ask, in order, for each row that does not have a channel yet.

    A row has one if an earlier table had a row with the same terms, and that channel has not ended.
    Some rows may be refused and others admitted. If a row is bad, nothing changes.
    """
    began_s, controller = time.monotonic(), call.controller
    if not (turn := _turns[call.caller.id]).acquire(timeout=REHEARSAL_S / 2):
        raise ApiError("busy", "busy: another table of yours is being applied; try again shortly")
    try:
        rows = []
        for number, row in enumerate(arguments.rows, 1):
            with _naming_row(number):
                rows.append(_canonical(call, row))
        rehearsal = _Run(call, rows, controller.copy_of_service())
        rehearsal.ask_for_all(began_s + REHEARSAL_S)
        if arguments.dry_run:
            return rehearsal.report()
        real = _Run(call, rows, None)
        real.ask_for_all(began_s + WHOLE_S)
        return real.report()
    finally:
        turn.release()


def _canonical(call: Call, row: TableRow) -> TableRow:
    """The row in the one form that all its spellings share, with hosts by name."""

    def name(host: str) -> str:
        return call.controller.host(host).name

    if row.start and row.start_after_ns:
        raise InputError("give `start` or `start_after_ns`, not both")
    if row.source is None and len(call.caller.hosts) != 1:
        raise InputError("say which host sends, as `source`")
    source = name(row.source or min(call.caller.hosts))
    if not call.caller.acts_for(source):
        raise ApiError("forbidden", f"{call.caller.name} may not ask for channels from {source}")
    changed: TableRow = row.model_copy(
        update={
            "source": source,
            "destinations": list(map(name, row.destinations)),
            "deadlines_ns": {name(host): own_ns for host, own_ns in row.deadlines_ns.items()},
            "match": row.match and str(parse_match(row.match)),
            "start": row.start and format_date(parse_date(row.start), exact=True),
        }
    )
    return changed


def _digest(row: TableRow) -> str:
    """Defaults are left out, so that an option that a later release adds changes no digest."""
    terms = row.model_dump(exclude_defaults=True) | {"destinations": sorted(row.destinations)}
    return hashlib.sha256(json.dumps(terms, sort_keys=True).encode()).hexdigest()[:24]


@contextmanager
def _naming_row(number: int, aftermath: str = "") -> Iterator[None]:
    """Add the row to an error's message."""
    try:
        yield
    except RtchanError as error:
        error.args = (f"row {number}: {error}{aftermath}",)
        raise


class _Stage:
    """Stands in for the controller during a run. With a `copy`, all decisions are made on that."""

    def __init__(self, controller: Controller, copy: Service | None) -> None:
        self.moves = 0
        self._controller, self._copy = controller, copy
        if copy:
            self.ledger, self.channel = copy.ledger, copy.channel

    def __getattr__(self, name: str) -> Any:
        return getattr(self._controller, name)

    def request(self, request: Request, **options: Any) -> Decision:
        decision = self._controller.request(request, **options, on_copy=self._copy)
        self.moves += sum(step.event == "moved" for step in decision.steps)
        return decision

    def channels(self, source: str | None = None) -> list[Channel]:
        if not self._copy:
            return self._controller.channels(source)
        living = (each for each in self._copy.channels.values() if each.status != "ended")
        return [each for each in living if source in (None, each.request.source)]


class _NoUsage:
    """Spares the switches a question about each channel's counters, which no report shows."""

    def channel(self, channel_id: str) -> None:
        return None


class _Run:
    """One pass through the rows, on the real controller or on a copy of its service."""

    def __init__(self, call: Call, rows: Sequence[TableRow], copy: Service | None) -> None:
        self._stage = _Stage(call.controller, copy)
        self._call = replace(call, controller=cast(Any, self._stage), usage=cast(Any, _NoUsage()))
        self._rows, self._is_real = rows, copy is None
        self._began_ns = call.controller.now_ns()
        self._matches = SpareMatches()
        self._outcomes: list[tuple[str | RefusalJson, bool]] = []
        """For each row its channel's id or its refusal, and whether it had the channel already."""
        self._unclaimed: dict[str, deque[str]] = defaultdict(deque)
        """The ids of channels from earlier tables, by digest. Equal rows take one each."""
        for channel in self._stage.channels():
            request = channel.request
            if not channel.group:
                ends = request.source, request.destinations[0].host
                self._matches.take(ends, request.match or ALL_IP, channel.window, request.two_way)
            kind, _, rest = (request.key or "").partition(":")
            if kind == _KEY and call.caller.acts_for(request.source):
                self._unclaimed[rest.partition(":")[0]].append(channel.id)
        for row in rows:  # a stated match comes first, wherever its row is
            if row.match:
                self._note_match(row, row.match)

    def ask_for_all(self, until_s: float) -> None:
        for number, row in enumerate(self._rows, 1):
            digest = _digest(row)
            if earlier := self._unclaimed.get(digest):
                self._outcomes.append((earlier.popleft(), True))
                continue
            with _naming_row(number, self._aftermath(number)):
                if time.monotonic() > until_s:
                    advice = "" if self._is_real else "; nothing was changed, so split it"
                    raise UnavailableError(f"the table takes too long for one call{advice}")
                self._outcomes.append((self._ask(row, digest), False))
            time.sleep(0)  # the controller's other work goes on between rows

    def report(self) -> AppliedJson:
        controller = self._call.controller
        return {
            "time": format_date(controller.to_wall_ns(self._began_ns)),
            "rows": [
                {"outcome": self._shown(outcome), "unchanged": is_unchanged}
                for outcome, is_unchanged in self._outcomes
            ],
            "moves": self._stage.moves,
            "others": [each for ids in self._unclaimed.values() for each in ids],
        }

    def _aftermath(self, number: int) -> str:
        if not self._is_real or number == 1:
            return ""
        return "; the rows above it were applied, so apply the table again to go on"

    def _ask(self, row: TableRow, digest: str) -> str | RefusalJson:
        controller, window = self._call.controller, self._window(row)
        match = row.match or "ip"
        if not (row.match or asks_for_tree(row.destinations, row.group)):
            ends = row.source, row.destinations[0]
            match = str(self._matches.find(ends, window, row.two_way))
        start = row.start
        if row.start_after_ns:
            start = format_date(controller.to_wall_ns(window.start_ns), exact=True)
        has_passed = window.start_ns <= controller.now_ns()
        # A start may pass while the rows above are decided, and then means now. The rehearsal keeps
        # a stated date, so that one that is long past is reported as a bad row.
        if has_passed and (self._is_real or not row.start):
            start = None
        terms = row.model_dump(exclude={"start_after_ns"}) | {"match": match, "start": start}
        keyed = replace(self._call, key=f"{_KEY}:{digest}:{secrets.token_hex(8)}")
        reply = request_channel(keyed, NewChannel(**terms))
        if reply["status"] == "refused":
            return reply
        if not row.match:
            self._note_match(row, match)
        return reply["id"]

    def _note_match(self, row: TableRow, match: str) -> None:
        if not asks_for_tree(row.destinations, row.group):
            ends = row.source, row.destinations[0]
            self._matches.take(ends, parse_match(match), self._window(row), row.two_way)

    def _window(self, row: TableRow) -> Window:
        """The time within which the row's channel would run, on the controller's clock."""
        controller = self._call.controller
        start_ns = self._began_ns + (row.start_after_ns or 0)
        if row.start:
            start_ns = controller.from_wall_ns(parse_date(row.start))
        if not row.duration_ns:
            return Window(start_ns, FOREVER)
        return Window(start_ns, max(start_ns, controller.now_ns()) + row.wait_ns + row.duration_ns)

    def _shown(self, outcome: str | RefusalJson) -> ChannelJson | RefusalJson:
        time.sleep(0)  # computing a worst case takes time, so let other threads run
        if isinstance(outcome, str):
            return show_channel(self._call, OneChannel(id=outcome))
        return outcome
