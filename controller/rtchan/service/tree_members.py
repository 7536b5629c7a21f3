"""Members of a tree that cannot be reached. The others keep their channel, and these come back."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from rtchan.model.channel import Channel, CutOff, Hop
from rtchan.model.network import PortId
from rtchan.model.request import Destination
from rtchan.service.placement.placer import Placer


def hops_to(hops: Sequence[Hop], members: Collection[str]) -> tuple[Hop, ...]:
    """The part of a tree that leads to `members`."""
    needed, kept = set(members), []
    for hop in reversed(hops):
        if hop.peer in needed:
            needed.add(hop.node)
            kept.append(hop)
    return tuple(reversed(kept))


def behind_failures(channel: Channel, failed: Collection[PortId]) -> list[str]:
    """The members whose branch crosses a failed link."""
    behind = set()
    for hop in channel.hops:
        if hop.node in behind or hop.port in failed:
            behind.add(hop.peer)
    return [host for host in channel.bounds_ns if host in behind]


def why_unreachable(placer: Placer, source: str, member: str) -> str | None:
    """None if working links lead from the source's switch to `member`, however full they are."""
    network = placer.ledger.network
    if member not in network.hosts:
        return "it is not in the network"
    last = network.reverse(network.uplink(member))
    if last.id in placer.ledger.down:
        return f"the link {last} is down"
    if last.node not in placer.distances.towards(network.uplink(source).peer).hops:
        return f"no working links lead to its switch {last.node}"
    return None


def cutting_off(channel: Channel, causes: Mapping[str, str]) -> Channel:
    """`channel` with these members cut off. Its hops are left as they are."""
    if not causes:
        return channel
    destinations = channel.request.destinations
    staying = tuple(each for each in destinations if each.host not in causes)
    leaving = (CutOff(each, causes[each.host]) for each in destinations if each.host in causes)
    return replace(
        channel,
        request=replace(channel.request, destinations=staying),
        bounds_ns={host: channel.bounds_ns[host] for host, _ in staying},
        cut_off=(*channel.cut_off, *leaving),
    )


def with_all_members(channel: Channel) -> Channel:
    """`channel` with the members that are cut off among its destinations again.

    Each has its deadline in place of a bound. This is what a broken tree is repaired for.
    """
    if not channel.cut_off:
        return channel
    members: tuple[Destination, ...] = tuple(each.member for each in channel.cut_off)
    request = replace(channel.request, destinations=(*channel.request.destinations, *members))
    bounds_ns = {**request.deadlines_ns, **channel.bounds_ns}
    return replace(channel, request=request, bounds_ns=bounds_ns, cut_off=())


def no_longer_cut_off(channel: Channel, hosts: Collection[str]) -> Channel:
    """`channel` without these hosts in its list of members that are cut off."""
    left = tuple(each for each in channel.cut_off if each.member.host not in hosts)
    return replace(channel, cut_off=left)
