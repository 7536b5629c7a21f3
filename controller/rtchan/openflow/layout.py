"""What the rules depend on besides the channels: the network, its state, and who is where."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from rtchan.model.network import Network, PortId


class Transit(NamedTuple):
    """A router's leave to pass on one protected host's packets to one neighbour of its own."""

    router_mac: str
    source_ip: str
    next_mac: str
    group: str | None = None
    """For routed multicast, the group's address."""


class Learnt(NamedTuple):
    """What has been learnt from traffic. It changes far more often than the network does."""

    stations: Mapping[str, PortId]
    """The MAC addresses that may send IP from any source address, each with its switch port.

    These are all the stations that are not hosts of the network, and those hosts that have been
    seen to use more than their one address.
    """
    protected_ips: frozenset[str] = frozenset()
    """The source addresses that those stations may not use."""
    transits: frozenset[Transit] = frozenset()
    """The exceptions to that."""


NOTHING_LEARNT = Learnt({})


@dataclass(frozen=True)
class Layout:
    """The network and its present state, as far as the rules depend on them."""

    network: Network
    down: frozenset[PortId] = frozenset()
    """Both ends of each dead link."""
    spare_ports: Mapping[str, frozenset[int]] = field(default_factory=dict)
    """Ports that a switch has and the network does not mention."""
    looped: frozenset[PortId] = frozenset()
    """Spare ports that lead back into the network. Nothing is flooded to them."""
    is_discovered: bool = False
    """If so, a host whose link is down may have moved to any other port."""
    learnt: Learnt = NOTHING_LEARNT
