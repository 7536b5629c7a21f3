"""What is particular to a request that names its own switches."""

from itertools import pairwise

from rtchan.admission.ledger import Ledger
from rtchan.model.errors import InputError, did_you_mean, quoted
from rtchan.model.network import Network
from rtchan.model.request import Request


def fixed_nodes(request: Request) -> tuple[str, ...]:
    """The source, the switches of `request.route`, and the destination."""
    return request.source, *(request.route or ()), request.destinations[0].host


def check_route(network: Network, request: Request) -> None:
    """Raise InputError unless the request's route leads from its source to its destination."""
    if not request.route:
        return
    for name in request.route:
        if name in network.hosts:
            raise InputError(f"{name} is a host; a route names only the switches between the hosts")
        if name not in network.switches:
            hint = did_you_mean(name, network.switches)
            raise InputError(f"there is no switch {quoted(name)} for the route{hint}")
    source, first, *_ = nodes = fixed_nodes(request)
    for host, switch, verb in ((source, first, "begin"), (nodes[-1], nodes[-2], "end")):
        if (own := network.uplink(host).peer) != switch:
            raise InputError(f"the route must {verb} at {own}, where {host} is, not at {switch}")
    for switch, following in pairwise(request.route):
        neighbours = {port.peer for port in network.ports_of[switch]} & network.switches.keys()
        if following not in neighbours:
            raise InputError(
                f"the route needs a link {switch}–{following}, and there is none;"
                f" {switch} has links to {', '.join(sorted(neighbours)) or 'no other switch'}"
            )


def closed_link(ledger: Ledger, request: Request) -> str | None:
    """The first link of the request's fixed route that is down, drained or gone, if any."""
    for node, peer in pairwise(fixed_nodes(request)) if request.route else ():
        if not any(port.peer == peer for port in ledger.working.get(node, ())):
            return f"{node}–{peer}"
    return None
