"""Widyono's test bed (section 6.3): the grid of T1 links, his requests, and what comes of them."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import repeat
from random import Random
from typing import NamedTuple

from rtchan.admission.ledger import Ledger
from rtchan.model.network import Host, Link, Network, Switch
from rtchan.model.quantity import MS, US
from rtchan.model.request import Destination, Request
from rtchan.model.traffic import from_tenet
from rtchan.service.contract import contract_for
from rtchan.service.placement.placer import Placer
from rtchan.service.policy import Policy

TRAFFIC = from_tenet(6_250 * US, 12_500 * US, 100 * MS, 53)
SOURCE = 3
DESTINATIONS = (23, 30, 48, 49, 57, 61, 62, 63)

_T1_BPS = 1_544_000
_LINK_DELAY_NS = 80 * US
_HOST_LINK_BPS = 10**12


class Tally(NamedTuple):
    """How many destinations a series of requests reached, and how many reached all of theirs."""

    destinations: int
    whole_channels: int
    busiest_link: int
    """The most channels on one link between switches."""


def grid(rows: int = 8, columns: int = 8) -> Network:
    """The paper's grid. Its node N, counted row by row from 0, is the switch sN and the host hN."""
    nodes = range(rows * columns)
    pairs = [(node, node + 1) for node in nodes if (node + 1) % columns]
    pairs += [(node, node + columns) for node in nodes[:-columns]]
    links = [Link((f"h{node}", f"s{node}"), _HOST_LINK_BPS) for node in nodes]
    links += [Link((f"s{one}", f"s{other}"), _T1_BPS, _LINK_DELAY_NS) for one, other in pairs]
    return Network(
        "widyono",
        {f"s{node}": Switch(f"s{node}", node + 1, 0, 0) for node in nodes},
        {f"h{n}": Host(f"h{n}", f"10.0.0.{n + 1}", f"00:00:00:00:00:{n + 1:02x}") for n in nodes},
        tuple(links),
        max_frame_bytes=1,
        discipline="edd",
    )


def request(router: str, source: int, nodes: Iterable[int], deadline_ns: int) -> Request:
    """A request with the paper's traffic, from one node to others, that may succeed in part."""
    return Request(
        f"h{source}",
        tuple(Destination(f"h{node}") for node in nodes),
        deadline_ns=deadline_ns,
        router=router,
        partial=True,
        **TRAFFIC._asdict(),
    )


def random_trace(
    random: Random, router: str, count: int, deadlines_ms: tuple[int, int]
) -> Iterator[Request]:
    """Requests from a random node to up to ten others, with random deadlines in that range."""
    for _ in range(count):
        source, *nodes = random.sample(range(64), 1 + random.randint(1, 10))
        yield request(router, source, nodes, round(random.uniform(*deadlines_ms) * MS))


def repeated(router: str, deadline_ms: int, settings: Mapping[str, str]) -> Tally:
    """Make the request of figure 8 again and again, until it reaches nobody."""
    requests = repeat(request(router, SOURCE, DESTINATIONS, deadline_ms * MS))
    return offer(grid(), requests, settings, until_refused=True)


def offer(
    network: Network,
    requests: Iterable[Request],
    settings: Mapping[str, str],
    until_refused: bool = False,
) -> Tally:
    """Put each request to the router and the admission test. No channel ever ends."""
    ledger = Ledger(network)
    placer = Placer(ledger, Policy(router_settings=settings))
    destinations = whole_channels = 0
    for number, each in enumerate(requests):
        if reservation := placer.place(contract_for(each, each.rate_bps, 0)).reservation:
            ledger.reserve(str(number), reservation)
            destinations += len(reservation.bounds_ns)
            whole_channels += len(reservation.bounds_ns) == len(each.destinations)
        elif until_refused:
            break
    trunks = (port for port in network.ports.values() if not (port.is_uplink or port.is_last))
    return Tally(destinations, whole_channels, max(len(ledger.holders(port)) for port in trunks))
