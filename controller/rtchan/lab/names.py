"""Names for Mininet, Open vSwitch and the kernel, which are stricter than a network file."""

import re
import unicodedata
from collections.abc import Iterator

from rtchan.model.network import Network, Port, PortId

CONTROLLER = "c0"

_LENGTH = 15  # of an interface's name, and a bridge is an interface
_PLAIN = re.compile(rf"[A-Za-z]\w{{0,{_LENGTH - 1}}}", re.A)
_INTERFACE_WORDS = "all default lo"
_PROMPT_WORDS = (
    "dpctl dump EOF exit gterm help intfs iperf iperfudp link links net nodes noecho pingall"
    " pingallfull pingpair pingpairfull ports px py quit sh source switch time wait x xterm"
)
_RESERVED = {CONTROLLER, *_INTERFACE_WORDS.split(), *_PROMPT_WORDS.split()}


def aliases(network: Network) -> dict[str, str]:
    """Each node's name in Mininet: its own where that is safe, else a close one that is free."""
    names = [*network.switches, *network.hosts]
    found = {name: name for name in names if _PLAIN.fullmatch(name) and name not in _RESERVED}
    taken = _RESERVED | set(found)
    for name in names:
        if name in found:
            continue
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = re.sub(r"\W+", "_", letters).strip("_")
        if not stem[:1].isalpha():
            stem = ("h" if name in network.hosts else "s") + stem
        alias, count = stem[:_LENGTH], 1
        while alias in taken:
            count += 1
            alias = f"{stem[: _LENGTH - 1 - len(str(count))]}_{count}"
        found[name] = alias
        taken.add(alias)
    return {name: found[name] for name in names}


def interface_names(network: Network) -> dict[PortId, str]:
    """Mininet's usual `s1-eth2` and `h1-eth0`, or a numbered name where that is too long."""
    found = {}
    for index, (node, alias) in enumerate(aliases(network).items(), 1):
        for port in network.ports_of[node]:
            number = 0 if port.is_uplink else port.number
            name = f"{alias}-eth{number}"
            found[port.id] = name if len(name) <= _LENGTH else f"n{index}-p{number}"
    return found


def link_ends(network: Network) -> Iterator[tuple[Port, dict[str, object]]]:
    """One direction of each link, and the arguments with which Mininet's `addLink` makes it."""
    alias_of, interface_of = aliases(network), interface_names(network)
    for port in list(network.ports.values())[::2]:
        ends: dict[str, object] = {}
        for side, end in enumerate((port, network.reverse(port)), 1):
            ends[f"node{side}"] = alias_of[end.node]
            ends[f"port{side}"] = 0 if end.is_uplink else end.number
            ends[f"intfName{side}"] = interface_of[end.id]
            if end.is_uplink:
                ends[f"addr{side}"] = network.hosts[end.node].mac
        yield port, ends
