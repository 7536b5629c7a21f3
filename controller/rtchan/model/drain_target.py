"""A switch or a link, as an operator names it."""

from collections.abc import Sequence

from rtchan.model.errors import InputError, did_you_mean, quoted
from rtchan.model.network import Network, Port

Place = tuple[str, ...]
"""One switch; or two nodes in the order of their names, for every link between them."""

_LISTED = 3


def place_of(network: Network, names: Sequence[str]) -> Place:
    for name in names:
        if name not in network.ports_of:
            hint = did_you_mean(name, network.ports_of)
            raise InputError(f"there is no switch or host {quoted(name)}{hint}")
    place = tuple(sorted(names))
    if len(place) == 1 and place[0] in network.hosts:
        link = f"{place[0]} {network.uplink(place[0]).peer}"
        raise InputError(f"{place[0]} is a host; name a switch, or a link like {link}")
    if len(place) == 2 and not ports_at(network, place):
        raise InputError(f"there is no link between {names[0]} and {names[1]}")
    return place


def ports_at(network: Network, place: Place) -> list[Port]:
    """Both directions of its links; none if the network has no such place."""
    near = network.ports_of.get(place[0], ())
    ports = [port for port in near if place[1:] in ((), (port.peer,))]
    return [*ports, *map(network.reverse, ports)]


def listed(places: Sequence[Place]) -> str:
    """With its verb.

    >>> listed([("s1",), ("s2", "s3")])
    's1, s2–s3 are'
    """
    names = ", ".join("–".join(place) for place in places[:_LISTED])
    more = f" and {len(places) - _LISTED} more" if len(places) > _LISTED else ""
    return f"{names}{more} {'is' if len(places) == 1 else 'are'}"
