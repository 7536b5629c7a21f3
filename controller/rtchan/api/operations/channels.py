"""Asking for channels, looking at them, changing them and giving them back."""

import heapq
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from rtchan.admission.worst_case import worst_case_ns
from rtchan.api.access import ANYONE, OWNERS
from rtchan.api.errors import ApiError
from rtchan.api.inputs import (
    Arguments,
    ChannelId,
    Delay,
    Duration,
    HostName,
    HostNames,
    Name,
    PageSize,
    option_fields,
    with_fields,
)
from rtchan.api.operation import Call, operation
from rtchan.api.quotas import modify_within_quotas, request_within_quotas
from rtchan.model import quantity
from rtchan.model.channel import Channel, Refusal
from rtchan.model.errors import InputError, NotFoundError, did_you_mean, quoted
from rtchan.model.match import parse_match
from rtchan.model.request import NOTHING_TO_CHANGE, Amendment, Destination, Request, asks_for_tree
from rtchan.model.window import FOREVER, Window
from rtchan.protocol import to_json
from rtchan.protocol.routes import MAX_PAGE
from rtchan.protocol.shapes import ChannelJson, RefusalJson
from rtchan.routing.registry import ROUTERS, check_router
from rtchan.service.operations.admit import START_GRACE_NS
from rtchan.service.steps import Decision
from rtchan.service.tree_members import with_all_members
from rtchan.store.interface import id_order

_OPTION_FIELDS = option_fields(Request)
_LEADING_FIELDS = {
    **{
        name: _OPTION_FIELDS[name] for name in ("source", "destinations", "rate_bps", "deadline_ns")
    },
    "deadlines_ns": (dict[str, Delay], Field({}, description="Destinations' own deadlines.")),
}
"""The OpenAPI document lists these first, and then the other options in their own order."""


# The options come from `REQUEST_OPTIONS`. A field is written out below only if it is not an option,
# or if the API's form of it differs from the request's.
class NewChannel(with_fields(Arguments, _LEADING_FIELDS | _OPTION_FIELDS)):  # type: ignore[misc]
    """The options of `rtchan request`, with integers for quantities."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {"source": "h1", "destinations": ["h2"], "rate_bps": 10**6, "deadline_ns": 10**8}
            ]
        }
    )

    source: HostName | None = Field(None, description="Needless for a caller with one host.")
    destinations: Annotated[HostNames, Field(min_length=1)]
    match: Name = Field("ip", examples=["udp/5001"])
    router: Name = Field("default", json_schema_extra={"enum": list(ROUTERS)})
    dry_run: bool = False
    explain: bool = False


# A docstring on a class of arguments appears in the OpenAPI document, so most of them have none.
class OneChannel(Arguments):
    id: ChannelId


class Change(with_fields(OneChannel, option_fields(Amendment))):  # type: ignore[misc]
    """What is left out stays as it is."""

    duration_ns: Duration | None = Field(None, description="Counted from the channel's start.")
    dry_run: bool = False


class Member(OneChannel):
    host: HostName


class NewMember(Member):
    deadline_ns: Delay | None = None


class Page(Arguments):
    limit: PageSize = MAX_PAGE


class Filters(Page):
    status: Literal["scheduled", "active", "broken"] | None = None
    source: HostName | None = None
    destination: HostName | None = None
    via: Name | None = Field(None, description="A switch on the route or its backup.")
    timed: bool = Field(False, description="Only those with an end, or a start that lies ahead.")
    after: ChannelId | None = Field(None, description="The last id of the page before.")


@operation("request", OWNERS, status=201)
def request_channel(call: Call, arguments: NewChannel) -> ChannelJson | RefusalJson:
    """Ask for a channel.

    The reply comes once the store and the switches have confirmed it.
    """
    request = _request(call, arguments)
    denied = [to for to in request.destinations if not call.access.accepts(to.host, request.source)]
    omitted = tuple((to.host, _denial(to.host, request.source)) for to in denied)
    if denied:
        accepted = tuple(to for to in request.destinations if to not in denied)
        if not (request.partial and accepted):
            return to_json.refusal_json(omitted[0][1])
        request = replace(request, destinations=accepted)
    if request.two_way and not call.access.accepts(request.source, request.destinations[0].host):
        return to_json.refusal_json(_denial(request.source, request.destinations[0].host))
    ask = partial(
        call.controller.request,
        dry_run=arguments.dry_run,
        explain=arguments.explain,
        denied=omitted,
    )
    reply = _answer(call, request_within_quotas(call, request, ask), arguments.dry_run)
    if reply["status"] != "refused" and (note := _note_on_replies(reply)):
        reply["notes"] = [*reply.get("notes", ()), note]
    return reply


def _note_on_replies(channel: ChannelJson) -> str | None:
    """Tell whoever has just asked for the channel what becomes of the far host's packets."""
    far_host = channel["destinations"][0]
    if back := channel.get("way_back"):
        command = "rtchan pace" if channel.get("dry_run") else f"rtchan pace {back['id']}"
        return (
            f"{far_host} does not pace the way back, so its other traffic can delay the replies,"
            f" and what exceeds the rate and burst is dropped; run `{command}` there"
        )
    if channel["match"].startswith("tcp"):
        return (
            f"the acknowledgements from {far_host} are not in this channel, so congestion on their"
            " way can slow TCP; --two-way reserves that way too"
        )
    return None


def _request(call: Call, arguments: NewChannel) -> Request:
    """Make the request, with hosts by name and the start on the controller's clock."""
    for host in arguments.deadlines_ns.keys() - set(arguments.destinations):
        raise InputError(f"{quoted(host)} has a deadline but is not among the destinations")
    special = {"source", "destinations", "deadlines_ns", "match", "route", "start"}
    source = _source(call, arguments.source)
    destinations = tuple(
        Destination(call.controller.host(host).name, arguments.deadlines_ns.get(host))
        for host in arguments.destinations
    )
    match, start_ns = parse_match(arguments.match), _start_ns(call, arguments.start)
    is_tree = asks_for_tree(destinations, arguments.group)
    check_router(arguments.router, is_tree, call.controller.own_routers)
    return Request(
        source=source,
        destinations=destinations,
        match=match,
        start_ns=start_ns,
        key=call.key,
        route=arguments.route and tuple(arguments.route),
        **arguments.model_dump(exclude=special | {"dry_run", "explain"}),
    )


def _source(call: Call, given: str | None) -> str:
    """Return the name of the host that sends, which must be one that the caller acts for."""
    caller = call.caller
    if given is None:
        if len(caller.hosts) != 1:
            raise InputError("say which host sends: --from HOST, or `source` in a program")
        return next(iter(caller.hosts))
    source = call.controller.host(given).name
    if not caller.acts_for(source):
        raise ApiError("forbidden", f"{caller.name} may not ask for channels from {source}")
    return source


def _start_ns(call: Call, date: str | None) -> int | None:
    """Convert a date to the controller's clock. One that has only just passed gives None: now."""
    if date is None:
        return None
    start_ns = call.controller.from_wall_ns(to_json.parse_date(date))
    ahead_ns = start_ns - call.controller.now_ns()
    if not -START_GRACE_NS <= ahead_ns <= quantity.MAX_DURATION_NS:
        now = to_json.format_date(call.controller.to_wall_ns(call.controller.now_ns()))
        far = f"is over {quantity.format_duration(quantity.MAX_DURATION_NS)} ahead"
        cause = "is past" if ahead_ns < 0 else far
        raise InputError(f"the start {quoted(date)} {cause}; the controller's clock says {now}")
    return start_ns if ahead_ns > 0 else None


def _denial(destination: str, source: str) -> Refusal:
    return Refusal("denied", f"{destination} does not accept channels from {source}")


@operation("list", ANYONE)
def list_channels(call: Call, arguments: Filters) -> list[ChannelJson]:
    """List the channels that have not ended, oldest first.

    A page that is shorter than `limit` is the last. For the next, give its last id as `after`.
    """
    controller = call.controller
    source = arguments.source and controller.host(arguments.source).name
    found: Iterable[Channel] = filter(call.caller.sees, controller.channels(source))
    if arguments.status:
        found = (channel for channel in found if channel.status == arguments.status)
    if arguments.destination:
        host = controller.host(arguments.destination).name
        found = (channel for channel in found if host in channel.request.deadlines_ns)
    if via := arguments.via:
        if via not in (switches := controller.network.switches):
            raise InputError(f"there is no switch {quoted(via)}{did_you_mean(via, switches)}")
        found = (channel for channel in found if any(hop.peer == via for hop in channel.all_hops))
    if arguments.timed:
        found = (c for c in found if c.status == "scheduled" or c.window.end_ns != FOREVER)
    if arguments.after:
        after = id_order(arguments.after)
        found = (channel for channel in found if id_order(channel.id) > after)
    page = heapq.nsmallest(arguments.limit, found, key=lambda channel: id_order(channel.id))
    return [_shown(call, channel) for channel in page]


@operation("show", ANYONE)
def show_channel(call: Call, arguments: OneChannel) -> ChannelJson:
    """Show a channel, with its worst case at the present load and what its meter has counted."""
    channel = visible(call, arguments.id)
    shown = _shown(call, channel)
    ledger = call.controller.ledger
    for way in (shown, shown.get("way_back")):
        if way and (held := ledger.reservations.get(way["id"])):
            worst_ns = worst_case_ns(ledger, held.hops, held.demand.window)
            way["worst_case_ns"] = min(worst_ns, way["bound_ns"])
    if channel.status == "active" and (usage := call.usage.channel(channel.id)):
        shown["usage"] = usage
    return shown


@operation("usage", ANYONE)
def busiest_channels(call: Call, arguments: Page) -> list[ChannelJson]:
    """List running channels with their counters: those with drops first, then the fastest."""
    usages = call.usage.channels()

    def rank(channel: Channel) -> tuple[bool, bool, int, int]:
        usage = usages.get(channel.id)
        if not usage:
            return channel.status == "broken", False, 0, 0
        dropping = usage["dropped_packets"] > 0
        return channel.status == "broken", dropping, usage["rate_bps"] or 0, usage["bytes"]

    running = (c for c in call.controller.channels() if c.status != "scheduled")
    page = []
    for channel in heapq.nlargest(arguments.limit, filter(call.caller.sees, running), key=rank):
        page.append(_shown(call, channel))
        if channel.id in usages:
            page[-1]["usage"] = usages[channel.id]
    return page


@operation("modify", OWNERS)
def modify_channel(call: Call, arguments: Change) -> ChannelJson | RefusalJson:
    """Change a channel in place. If the change is refused, it stays as it was."""
    channel = _own(call, arguments.id)
    start_ns = _start_ns(call, arguments.start)
    if arguments.start and not start_ns:
        start_ns = call.controller.now_ns()
    values = arguments.model_dump(exclude={"id", "start", "dry_run"})
    amendment = Amendment(start_ns=start_ns, **values)
    if amendment == Amendment():
        raise InputError(NOTHING_TO_CHANGE)
    ask = partial(call.controller.modify, channel.id, amendment, dry_run=arguments.dry_run)
    return _answer(call, modify_within_quotas(call, channel, amendment, ask), arguments.dry_run)


@operation("release", OWNERS)
def release_channel(call: Call, arguments: OneChannel) -> ChannelJson | RefusalJson:
    """End a channel, or cancel a booking."""
    return _answer(call, call.controller.release(_own(call, arguments.id).id))


@operation("refresh", OWNERS)
def refresh_channel(call: Call, arguments: OneChannel) -> ChannelJson | RefusalJson:
    """Renew a channel's lease. One that has ended is returned as it is."""
    channel = _own(call, arguments.id)
    if channel.status == "ended":
        return _shown(call, channel)
    return _answer(call, call.controller.refresh(channel.way_back_of or channel.id))


@operation("join", OWNERS)
def join_channel(call: Call, arguments: NewMember) -> ChannelJson | RefusalJson:
    """Add a destination to a channel that has a group address."""
    channel = _own(call, arguments.id)
    host, source = call.controller.host(arguments.host).name, channel.request.source
    if not call.access.accepts(host, source):
        return to_json.refusal_json(_denial(host, source))
    return _answer(call, call.controller.join(channel.id, Destination(host, arguments.deadline_ns)))


@operation("leave", OWNERS)
def leave_channel(call: Call, arguments: Member) -> ChannelJson | RefusalJson:
    """Take a destination out of a channel. In-band, a host may also take itself out."""
    channel = visible(call, arguments.id)
    host = arguments.host
    if host not in with_all_members(channel).bounds_ns:  # a member may have left the network
        host = call.controller.host(host).name
    if not call.caller.acts_for(host):
        _own(call, channel.id)
    return _answer(call, call.controller.leave(channel.id, host))


def visible(call: Call, channel_id: str) -> Channel:
    """Return a channel that the caller may see. Any other is reported as if it did not exist."""
    with suppress(NotFoundError):
        if call.caller.sees(channel := call.controller.channel(channel_id)):
            return channel
    whose = f" among those of {call.caller.name}" if call.caller.hosts else ""
    raise NotFoundError(f"there is no channel {quoted(channel_id)}{whose}")


def _own(call: Call, channel_id: str) -> Channel:
    """Return a channel that the caller may change, because it acts for the host that asked."""
    channel = visible(call, channel_id)
    if not call.caller.acts_for(owner := channel.owner):
        raise ApiError(
            "forbidden",
            f"channel {channel.id} is {owner}'s, so {call.caller.name} may not change it",
        )
    return channel


def _answer(call: Call, decision: Decision, dry_run: bool = False) -> ChannelJson | RefusalJson:
    """Make the reply to a decision: its channel or its refusal, with times on the wall clock."""
    outcome = decision.outcome
    shown: ChannelJson | RefusalJson
    if isinstance(outcome, Channel):
        shown = channel = _shown(call, outcome, decision.way_back if dry_run else None)
        if dry_run:
            channel["dry_run"] = True
    else:
        fit = outcome.would_fit
        start_ns = fit.start_ns and call.controller.to_wall_ns(fit.start_ns)
        shown = to_json.refusal_json(replace(outcome, would_fit=replace(fit, start_ns=start_ns)))
    if decision.explanation:
        shown["explanation"] = list(decision.explanation)
    return shown


def _shown(call: Call, channel: Channel, way_back: Channel | None = None) -> ChannelJson:
    """Return a channel's JSON, with times on the wall clock and its hosts' addresses.

    A two-way channel's `way_back` is looked up unless it is given.
    """
    if channel.way_back and not way_back:
        with suppress(NotFoundError):  # it may have left the history first
            way_back = call.controller.channel(channel.way_back)
    network = call.controller.network
    window = Window(
        *(at if at == FOREVER else call.controller.to_wall_ns(at) for at in channel.window)
    )
    shown = to_json.channel_json(replace(channel, window=window), network, way_back)
    hosts = (network.hosts.get(name) for name in (shown["source"], *shown["destinations"]))
    shown["addresses"] = {host.name: host.ip for host in hosts if host}
    return shown
