"""A table of requests, decided offline on a clock that starts at zero."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from rtchan.model.channel import Channel, Refusal
from rtchan.model.errors import InputError
from rtchan.model.network import Network
from rtchan.model.request import Request
from rtchan.model.window import FOREVER
from rtchan.routing.registry import check_router
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from rtchan.service.steps import Decision, Step


class Row(NamedTuple):
    """A request, and the time at which it is made."""

    request: Request
    at_ns: int = 0


@dataclass(frozen=True)
class Plan:
    """What became of a table of requests."""

    outcomes: Sequence[Channel | Refusal]
    """For each row; a channel as it stands after the last row."""
    decisions: Sequence[Decision]
    """For each row, as it was decided."""
    timeline: Sequence[tuple[int, Step]]
    """Every step up to the last row, with its time."""
    service: Service

    @cached_property
    def ways_back(self) -> Mapping[str, Channel]:
        """The way back of each two-way channel as it stands in the end, by that channel's id."""
        return {it.after.way_back_of: it.after for _, it in self.timeline if it.after.way_back_of}

    @property
    def peak_bps(self) -> int:
        """The highest total rate of the admitted channels that run at the same instant."""
        changes: list[tuple[int, int]] = []
        ended_ns = {step.after.id: ns for ns, step in self.timeline if step.event == "ended"}
        channels = {each.id: each for each in self.outcomes if isinstance(each, Channel)}
        for channel in channels.values():
            start_ns, end_ns = channel.window
            # A plan refreshes no lease, so one that has not run out yet will.
            end_ns = min(end_ns, ended_ns.get(channel.id, channel.lease_until_ns or FOREVER))
            if start_ns < end_ns:
                back = self.ways_back.get(channel.id)
                rate_bps = channel.bucket.rate_bps + (back.bucket.rate_bps if back else 0)
                changes += (start_ns, rate_bps), (end_ns, -rate_bps)
        return max(accumulate(change_bps for _, change_bps in sorted(changes)), default=0)


def routed_by(request: Request, router: str) -> Request:
    """The request with this router, unless its fixed route leaves a router nothing to find."""
    return request if request.route else replace(request, router=router)


def with_router(rows: Iterable[Row], router: str, own_routers: Collection[str]) -> list[Row]:
    """The rows, with `router` given to those that name none."""
    routed = []
    for number, row in enumerate(rows, 1):
        if router != "default" and row.request.router == "default":
            try:
                check_router(router, row.request.is_multicast, own_routers)
            except InputError as error:
                raise InputError(f"row {number}: {error}") from error
            row = row._replace(request=routed_by(row.request, router))
        routed.append(row)
    return routed


def plan(
    network: Network,
    rows: Iterable[Row],
    policy: Policy | None = None,
    on_row: Callable[[Decision], None] | None = None,
    explain: bool = False,
) -> Plan:
    """Decide the rows in order, letting time pass between them. `on_row` hears of each decision."""
    service = Service(network, policy)
    decisions: list[Decision] = []
    timeline: list[tuple[int, Step]] = []
    for number, (request, at_ns) in enumerate(rows, 1):
        while (due_ns := service.next_due_ns()) is not None and due_ns <= at_ns:
            timeline += ((due_ns, step) for step in service.advance(due_ns))
        try:
            decision = service.request(request, at_ns, explain=explain)
        except InputError as error:
            raise InputError(f"row {number}: {error}") from error
        decisions.append(decision)
        timeline += ((at_ns, step) for step in decision.steps)
        if on_row:
            on_row(decision)
    latest = {step.after.id: step.after for _, step in timeline}
    outcomes = [
        outcome if isinstance(outcome, Refusal) else latest[outcome.id]
        for outcome in (decision.outcome for decision in decisions)
    ]
    return Plan(outcomes, decisions, timeline, service)
