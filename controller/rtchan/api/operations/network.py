"""The network now, its reservations over time, and what has happened on it."""

from collections import Counter
from typing import Annotated

import eventlet
from eventlet.semaphore import Semaphore
from pydantic import Field

from rtchan.admission.priority.limits import limits_of
from rtchan.admission.priority.load import PriorityLoad
from rtchan.api.access import ANYONE, OBSERVERS, Caller
from rtchan.api.inputs import Arguments, ChannelId, Date, Duration, PageSize
from rtchan.api.map_positions import places_of
from rtchan.api.operation import Call, operation
from rtchan.api.operations.channels import visible
from rtchan.live.controller import Controller
from rtchan.model.errors import InputError
from rtchan.model.network import Network
from rtchan.model.quantity import MAX_DURATION_NS, SECOND, ceil_div, format_duration
from rtchan.model.window import FOREVER, Window
from rtchan.protocol.routes import MAX_PAGE
from rtchan.protocol.shapes import (
    EventJson,
    NetworkJson,
    PlaceJson,
    PortJson,
    PortLimitJson,
    PortScheduleJson,
    ScheduleJson,
)
from rtchan.protocol.to_json import format_date, parse_date
from rtchan.store.interface import Event

MAX_LEVELS = 240

_PUBLIC_EVENTS = ("link_down", "link_up", "switch_connected", "switch_lost", "host_found")
_SEARCHED_EVENTS = 5000
_LEAST_SCHEDULE_NS = 60 * SECOND

_layouts: list[tuple[Network, dict[str, PlaceJson]]] = []
"""Caches the latest network with its layout, and no earlier one."""
_laying_out = Semaphore()

EventNumber = Annotated[int, Field(ge=0, le=2**53)]


class Stretch(Arguments):
    """The stretch of time to show, and the most ports to show it for."""

    start: Date | None = Field(None, description="By default, now.")
    duration_ns: Duration | None = Field(None, description="By default, past the last booking.")
    limit: PageSize = MAX_PAGE


class History(Arguments):
    """Which events to list."""

    channel: ChannelId | None = None
    after: EventNumber | None = Field(None, description="Without it, the latest are given.")
    limit: PageSize = 100


@operation("network", ANYONE)
def show_network(call: Call, arguments: Arguments) -> NetworkJson:
    """Show the switches, the hosts, and what is reserved and used at each port."""
    controller = call.controller
    used = call.usage.ports()
    ledger, health, now_ns = controller.ledger, controller.health(), controller.now_ns()
    network, now = ledger.network, Window(now_ns, now_ns + 1)
    ports: list[PortJson] = [
        {
            "from": port.node,
            "to": port.peer,
            "port": port.number,
            "peer_port": port.peer_id[1],
            "up": port.id not in health.down,
            "rate_bps": port.rate_bps,
            "delay_ns": port.delay_ns,
            "reserved_bps": ledger.reserved_bps(port, now),
            "used_bps": used[port.id][1] if port.id in used else None,
        }
        for port in network.ports.values()
    ]
    for shown, port in zip(ports, network.ports.values(), strict=True):
        if shown["reserved_bps"]:
            _, load = next(ledger.loads(port, now))
            shown["limits"] = _limits(load)
    tally = Counter(channel.status for channel in filter(call.caller.sees, controller.channels()))
    return {
        "name": network.name,
        "time": format_date(controller.to_wall_ns(now_ns)),
        "max_frame_bytes": network.max_frame_bytes,
        "switches": [
            {
                "name": name,
                "dpid": f"{switch.dpid:016x}",
                "connected": name in health.connected,
                "lacks": switch.abilities.lacks(),
            }
            for name, switch in network.switches.items()
        ],
        "hosts": [{"name": h.name, "ip": h.ip, "mac": h.mac} for h in network.hosts.values()],
        "ports": ports,
        "channels": {status: tally[status] for status in ("active", "scheduled", "broken")},
        "drained": [list(target) for target in controller.drained],
        "warnings": list(health.warnings) if call.caller.role in OBSERVERS else [],
    }


def _limits(load: PriorityLoad) -> list[PortLimitJson]:
    shown: list[PortLimitJson] = []
    for kind, share, class_index in limits_of(load):
        shown.append({"kind": kind, "share": round(share, 4)})
        if class_index is not None:
            shown[-1]["class"] = class_index
    return shown


@operation("layout", ANYONE)
def show_layout(call: Call, arguments: Arguments) -> dict[str, PlaceJson]:
    """Give each switch and host a place on a map, as `rtchan draw` does."""
    network = call.controller.network
    with _laying_out:
        if not _layouts or _layouts[0][0] is not network:
            _layouts[:] = [(network, places_of(network))]
        return _layouts[0][1]


@operation("schedule", ANYONE)
def show_schedule(call: Call, arguments: Stretch) -> ScheduleJson:
    """Show each port's reserved rate over time.

    A port has at most 240 levels. Where it changes more often, a level is the peak of its stretch.
    """
    controller = call.controller
    start_ns = now_ns = controller.now_ns()
    if arguments.start:
        start_ns = max(now_ns, controller.from_wall_ns(parse_date(arguments.start)))
    if start_ns > now_ns + MAX_DURATION_NS:
        raise InputError(f"the start is over {format_duration(MAX_DURATION_NS)} ahead")
    window = Window(start_ns, start_ns + (arguments.duration_ns or _booked_ns(call, start_ns)))
    ledger, held = controller.ledger, []
    for port in ledger.network.ports.values():
        if peak_bps := ledger.reserved_bps(port, window):
            held.append((peak_bps / port.rate_bps, port))
    ports: list[PortScheduleJson] = []
    for _, port in sorted(held, key=lambda pair: -pair[0])[: arguments.limit]:
        levels = _levels(ledger.schedule(port, window), window)
        ports.append(
            {
                "from": port.node,
                "to": port.peer,
                "port": port.number,
                "rate_bps": port.rate_bps,
                "levels": [
                    {"start": format_date(controller.to_wall_ns(at_ns)), "reserved_bps": rate_bps}
                    for at_ns, rate_bps in levels
                ],
            }
        )
        eventlet.sleep()
    start, end = (format_date(controller.to_wall_ns(at_ns)) for at_ns in window)
    return {"start": start, "end": end, "ports": ports}


def _booked_ns(call: Call, start_ns: int) -> int:
    """The default length of a schedule: a little past the last start or end of any channel."""
    edges = (at for channel in call.controller.channels() for at in channel.window if at != FOREVER)
    return max(_LEAST_SCHEDULE_NS, (max(edges, default=0) - start_ns) * 11 // 10)


def _levels(steps: list[tuple[Window, int]], window: Window) -> list[tuple[int, int]]:
    """The times at which a port's reserved rate changes, with the new rates.

    If there are more than MAX_LEVELS, the window is cut into so many slots, each with its peak.
    """
    levels = [(stretch.start_ns, rate_bps) for stretch, rate_bps in steps]
    if len(levels) > MAX_LEVELS:
        width_ns = ceil_div(window.end_ns - window.start_ns, MAX_LEVELS)
        peaks = [0] * MAX_LEVELS
        for stretch, rate_bps in steps:
            first, last = ((at - window.start_ns) // width_ns for at in stretch.widened(0, -1))
            for slot in range(first, last + 1):
                peaks[slot] = max(peaks[slot], rate_bps)
        levels = [(window.start_ns + slot * width_ns, peak) for slot, peak in enumerate(peaks)]
    return [level for at, level in enumerate(levels) if not at or level[1] != levels[at - 1][1]]


@operation("events", ANYONE)
def list_events(call: Call, arguments: History) -> list[EventJson]:
    """List what has happened to channels, links and switches, oldest first."""
    controller, after, limit = call.controller, arguments.after, arguments.limit
    if arguments.channel or call.caller.role in OBSERVERS:
        channel_id = arguments.channel and visible(call, arguments.channel).id
        found = controller.events(after, limit=limit, channel_id=channel_id)
    elif after is None:
        latest = controller.events(limit=_SEARCHED_EVENTS)
        found = [event for event in latest if may_hear(call.caller, event)][-limit:]
    else:
        found = []
        while len(found) < limit and (page := controller.events(after, limit=MAX_PAGE)):
            found += (event for event in page if may_hear(call.caller, event))
            after = page[-1].number
            eventlet.sleep()
    return [event_json(controller, event) for event in found[:limit]]


def may_hear(caller: Caller, event: Event) -> bool:
    """Whether the caller may be told of the event.

    Tenants and hosts hear of the channels that they send, and of changes to the network.
    """
    return caller.role in OBSERVERS or event.source in caller.hosts or event.kind in _PUBLIC_EVENTS


def event_json(controller: Controller, event: Event) -> EventJson:
    return {
        "number": event.number,
        "time": format_date(controller.to_wall_ns(event.at_ns)),
        "event": event.kind,
        "channel": event.channel_id,
        "detail": event.detail,
    }
