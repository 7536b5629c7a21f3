"""Networks of bare switches, for the papers whose channels run from node to node."""

from collections.abc import Iterable
from typing import Any

from rtchan.formats.network.files import load_network
from rtchan.model.network import Link, Network, Switch

Pair = tuple[str, str]


def trunks_of(builtin: str) -> list[Pair]:
    """The ends of each link between two switches, in a built-in network such as `mesh:5x5`."""
    network = load_network(builtin)
    return [link.ends for link in network.links if set(link.ends) <= network.switches.keys()]


def bare_network(name: str, links: Iterable[Link], **fields: Any) -> Network:
    """A network of these links, with no hosts, and with switches that take no time."""
    links = tuple(links)
    names = dict.fromkeys(end for link in links for end in link.ends)
    switches = {each: Switch(each, dpid, 0, 0) for dpid, each in enumerate(names, 1)}
    return Network(name, switches, {}, links, **fields)
