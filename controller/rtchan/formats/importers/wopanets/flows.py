"""From a WoPANets flow to the rows of a request table."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

from rtchan.formats.importers.graph import Findings
from rtchan.formats.importers.streams import Row, Streams, listed
from rtchan.formats.importers.wopanets.elements import Flow, Item, Target
from rtchan.formats.importers.wopanets.wiring import Wiring
from rtchan.model.defaults import ETHERNET_FRAME_BYTES
from rtchan.model.errors import quoted
from rtchan.model.quantity import ceil_div, format_duration, format_rate
from rtchan.model.traffic import from_messages


class _Traffic(NamedTuple):
    """What a flow sends: the table's cells for it, its largest frame, and its period if any."""

    cells: Row
    frame_bytes: int
    period_ns: int | None = None


def add(flow: Flow, wiring: Wiring, streams: Streams, findings: Findings) -> int:
    """Add the flow's rows to `streams`, and return the size of its largest frame in bytes."""
    notes, name = findings.notes, flow.item.text("name")
    traffic = _traffic(flow, findings)
    if not traffic:
        return 0
    if flow.item.text("priority"):
        notes["streams whose priority was dropped, as rtchan picks classes by deadline"] += 1
    deadline_ns = _inherited(flow, lambda item: item.time_ns("deadline", "ms"))
    own_ns = {target: target.item.time_ns("deadline", "ms") for target in flow.targets}
    if not deadline_ns:
        stated_ns = [ns for ns in own_ns.values() if ns]
        has_all = len(stated_ns) == len(own_ns)
        deadline_ns = max(stated_ns) if has_all else streams.missing_deadline_ns(traffic.period_ns)
    copies = _copies(flow, wiring)
    if len(copies) > 1:
        notes["streams sent over several ports or redundant paths, given a row for each"] += 1
    for number, (source, targets) in enumerate(copies, 1):
        destinations = (
            listed(host) + (f"@{format_duration(ns, exact=True)}" if (ns := own_ns[it]) else "")
            for host, it in targets.items()
        )
        cells = {
            "source": source,
            "destination": " ".join(destinations),
            **traffic.cells,
            "deadline": format_duration(deadline_ns, exact=True),
            "route": _route(list(targets.values()), wiring, findings),
        }
        streams.add(name if number == 1 else f"{name} ({number})", cells, flow.item.element.line)
    return traffic.frame_bytes


def _inherited(flow: Flow, read: Callable[[Item], int | None]) -> int | None:
    """The flow's own value, or else the one that the network element gives for all flows."""
    own, usual = read(flow.item), read(flow.network)
    return usual if own is None else own


def _traffic(flow: Flow, findings: Findings) -> _Traffic | None:
    """What the flow sends, or None after a problem."""
    curve = flow.item.text("arrival-curve") or flow.network.text("arrival-curve")
    if curve.lower() not in ("", "leaky-bucket", "periodic"):
        flow.item.complain(f"the arrival-curve {quoted(curve)} is not leaky-bucket or periodic")
        return None
    is_bucket = curve.lower() == "leaky-bucket" or (not curve and not flow.item.text("period"))
    rate_bps = _inherited(flow, lambda item: item.rate_bps("lb-rate")) if is_bucket else None
    frame_bytes = _frame_bytes(flow, findings)
    if rate_bps:
        return _bucket(flow, rate_bps, frame_bytes, findings)
    period_ns = _inherited(flow, lambda item: item.time_ns("period", "ms"))
    if period_ns and frame_bytes and curve.lower() != "leaky-bucket":
        return _periodic(flow, period_ns, frame_bytes, findings)
    flow.complain_of_lack("it needs max-payload and period, or lb-rate and lb-burst, above 0")
    return None


def _frame_bytes(flow: Flow, findings: Findings) -> int:
    """The largest frame with its overhead, or 0 if the file does not say."""

    def size_bytes(key: str) -> int | None:
        return _inherited(flow, lambda item: item.size_bytes(key))

    payload_bytes = size_bytes("max-payload")
    if payload_bytes is None:
        return size_bytes("maximum-packet-size") or 0
    overhead_bytes = size_bytes("overhead")
    if overhead_bytes is None:
        findings.notes["streams without an overhead, whose payload was taken as the frame"] += 1
    elif overhead_bytes:
        findings.notes[f"streams whose frames were given {overhead_bytes}B of overhead"] += 1
    return max(
        payload_bytes + (overhead_bytes or 0),
        flow.item.size_bytes("maximum-packet-size") or 0,
        size_bytes("minimum-packet-size") or 0,
    )


def _bucket(flow: Flow, rate_bps: int, frame_bytes: int, findings: Findings) -> _Traffic | None:
    """The traffic of a leaky bucket, or None after a problem.

    A bucket counts whole frames, as in Saihu and xTFA, so no overhead is added to it.
    """
    burst_bytes = _inherited(flow, lambda item: item.size_bytes("lb-burst"))
    if burst_bytes is None or not (burst_bytes or frame_bytes):
        flow.complain_of_lack("it has lb-rate, and so needs lb-burst")
        return None
    if _inherited(flow, lambda item: item.size_bytes("overhead")):
        findings.notes["streams whose leaky bucket was taken to include the overhead"] += 1
    if not frame_bytes:
        frame_bytes = min(burst_bytes, ETHERNET_FRAME_BYTES)
        note = f"streams without a frame size, given their burst or at most {ETHERNET_FRAME_BYTES}B"
        findings.notes[note] += 1
    if burst_bytes < frame_bytes:
        findings.notes["streams whose burst was less than one frame, raised to that"] += 1
    return _Traffic(_bucket_cells(rate_bps, max(burst_bytes, frame_bytes)), frame_bytes)


def _periodic(flow: Flow, period_ns: int, frame_bytes: int, findings: Findings) -> _Traffic:
    """The traffic of a flow that sends its frames once a period.

    The file's jitter is how late the source may send, which bunches its frames into a larger burst.
    It is not a bound on the spread of delays, as the table's column of that name is.
    """
    count = _inherited(flow, lambda item: item.count("max-simultaneous-packets")) or 1
    jitter_ns = _inherited(flow, lambda item: item.time_ns("jitter", "ms")) or 0
    if jitter_ns or count > 1:
        each_period = from_messages(count * frame_bytes, period_ns)
        burst_bytes = ceil_div(each_period.burst_bytes * (period_ns + jitter_ns), period_ns)
        findings.notes["streams with jitter at the source, given a larger burst"] += jitter_ns > 0
        cells = _bucket_cells(each_period.rate_bps, burst_bytes)
    else:
        cells = {"message": f"{frame_bytes}B", "period": format_duration(period_ns, exact=True)}
    return _Traffic(cells, frame_bytes, period_ns)


def _bucket_cells(rate_bps: int, burst_bytes: int) -> Row:
    return {"rate": format_rate(rate_bps, exact=True), "burst": f"{burst_bytes}B"}


def _copies(flow: Flow, wiring: Wiring) -> list[tuple[str, dict[str, Target]]]:
    """The channels that carry a flow: each is a source host, and its targets by their hosts.

    There is one, unless the flow leaves by several ports or reaches a host by several paths.
    """
    copies: dict[tuple[str, int], dict[str, Target]] = defaultdict(dict)
    paths_to = Counter[tuple[str, str]]()
    for target in {(each.station, each.path): each for each in flow.targets}.values():
        source = wiring.host(flow.source, target.path[1] if target.path else None)
        host = wiring.host(target.station, target.path[-2] if target.path else None)
        if source and host:
            copies[source, paths_to[source, host]][host] = target
            paths_to[source, host] += 1
        else:
            alone = target.station if source else flow.source
            flow.item.complain(f"the station {quoted(alone)} has no link")
    return [(source, targets) for (source, _), targets in copies.items()]


def _route(targets: list[Target], wiring: Wiring, findings: Findings) -> str:
    """The cell for the column route, which is empty for a flow with several targets.

    A tree cannot be given a route. The summary says so if the network has a choice of trees.
    """
    if len(targets) == 1:
        switches = targets[0].path[1:-1]
        findings.notes["streams that keep their path, in the column route"] += bool(switches)
        return " ".join(listed(wiring.names[name]) for name in switches)
    if wiring.has_choice_of_routes and any(target.path for target in targets):
        findings.notes["multicast streams whose paths were dropped, as rtchan finds each tree"] += 1
    return ""
