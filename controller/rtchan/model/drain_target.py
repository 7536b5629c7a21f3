"""A switch or a link, as an operator names it in order to drain it."""

from collections.abc import Sequence

from rtchan.model.errors import InputError, did_you_mean, quoted
from rtchan.model.network import Network, Port

DrainTarget = tuple[str, ...]
"""One switch; or two nodes in the order of their names, for every link between them."""

_LISTED = 3


def drain_target_of(network: Network, names: Sequence[str]) -> DrainTarget:
    """The switch or link that these names stand for. Raises InputError if there is none."""
    for name in names:
        if name not in network.ports_of:
            hint = did_you_mean(name, network.ports_of)
            raise InputError(f"there is no switch or host {quoted(name)}{hint}")
    target = tuple(sorted(names))
    if len(target) == 1 and target[0] in network.hosts:
        link = f"{target[0]} {network.uplink(target[0]).peer}"
        raise InputError(f"{target[0]} is a host; name a switch, or a link like {link}")
    if len(target) == 2 and not ports_at(network, target):
        raise InputError(f"there is no link between {names[0]} and {names[1]}")
    return target


def ports_at(network: Network, target: DrainTarget) -> list[Port]:
    """Both directions of each of the target's links. Empty if it is not in the network."""
    near = network.ports_of.get(target[0], ())
    ports = [port for port in near if target[1:] in ((), (port.peer,))]
    return [*ports, *map(network.reverse, ports)]


def named(target: Sequence[str]) -> str:
    """The target in a message. A switch is called one, since a channel may have the same name.

    >>> named(["c1"]), named(["a1", "c1"])
    ('switch c1', 'a1–c1')
    """
    return f"switch {target[0]}" if len(target) == 1 else "–".join(target)


def listed(targets: Sequence[DrainTarget]) -> str:
    """The subject and verb of a sentence about these targets.

    >>> listed([("s1",), ("s2", "s3")])
    'switch s1, s2–s3 are'
    """
    names = ", ".join(map(named, targets[:_LISTED]))
    more = f" and {len(targets) - _LISTED} more" if len(targets) > _LISTED else ""
    return f"{names}{more} {'is' if len(targets) == 1 else 'are'}"
