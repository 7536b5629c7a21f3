"""The elements of a WoPANets file: their attributes with units, and who refers to whom."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from rtchan.formats import numbers
from rtchan.formats.importers.graph import MAX_STREAMS, Findings
from rtchan.formats.importers.xml_tree import Element
from rtchan.formats.network import fields
from rtchan.model.errors import InputError, quoted
from rtchan.model.quantity import ceil_div

_LIMITS = {
    "station": (fields.MAX_HOSTS, "stations"),
    "switch": (fields.MAX_SWITCHES, "switches"),
    "link": (fields.MAX_LINKS, "links"),
    "flow": (MAX_STREAMS, "streams"),
}
_OWNERS = {"switch": "switches", "flow": "streams", "network": "network", "elements": "file"}
"""What the summary calls elements, where that is not their tag with an s."""
_BITS = re.compile(r"(.*\d ?[kKMG]?)b")


class Item:
    """One element. It remembers the attributes that were asked for, so as to name the others."""

    def __init__(self, element: Element, findings: Findings) -> None:
        self.element, self._findings = element, findings
        self.unread = {key.lower(): key for key in element.attributes if ":" not in key}
        self.has_a_bad_value = False
        self._texts = {key.lower(): text.strip() for key, text in element.attributes.items()}

    def text(self, key: str) -> str:
        self.unread.pop(key, None)
        return self._texts.get(key, "")

    def complain(self, message: str) -> None:
        name = f" {quoted(self._texts['name'])}" if "name" in self._texts else ""
        self._findings.problems.add(self.element.line, f"{self.element.tag}{name}: {message}")

    def rate_bps(self, key: str) -> int | None:
        """A rate. A bare number is bits a second."""
        return self._value(key, "bps", numbers.read_rate)

    def size_bytes(self, key: str) -> int | None:
        """A size. A bare number is bytes, and `b` is bits."""
        return self._value(key, "B", _read_size)

    def time_ns(self, key: str, bare_unit: str) -> int | None:
        """A time. With an empty `bare_unit`, only 0 may lack a unit."""
        return self._value(key, bare_unit, numbers.read_duration)

    def count(self, key: str) -> int | None:
        return self._value(key, "", lambda text: numbers.read_count(text, 1, 1_000_000))

    def _value(self, key: str, bare_unit: str, read: Callable[[str], int]) -> int | None:
        """The attribute's value. It is None if the attribute is absent, or after a problem."""
        text = self.text(key)
        if not text:
            return None
        try:
            return read(text + bare_unit if text[-1].isdigit() else text)
        except InputError as error:
            self.has_a_bad_value = True
            self.complain(f"{key}: {error}")
            return None


def _read_size(text: str) -> int:
    """A size in bytes. In this format a small b means bits, which are rounded up."""
    if found := _BITS.fullmatch(text):
        return ceil_div(numbers.read_size(found[1] + "B"), 8)
    return numbers.read_size(text)


class Target(NamedTuple):
    """One destination of a flow."""

    item: Item
    station: str
    path: tuple[str, ...]
    """The nodes from the source to the station, both included. Empty if the file gives none."""


class Flow(NamedTuple):
    """A flow, with the network element from which it inherits what it leaves unsaid."""

    item: Item
    network: Item
    source: str
    targets: list[Target]

    def complain_of_lack(self, message: str) -> None:
        """Report a missing value, unless it may be one that was given and has been reported."""
        if not (self.item.has_a_bad_value or self.network.has_a_bad_value):
            self.item.complain(message)


class Description:
    """What a file describes. Making it notes each name that is missing, repeated or unknown."""

    def __init__(self, root: Element, findings: Findings) -> None:
        self._findings, self._root = findings, root
        self._items: list[Item] = []
        for tag, (limit, plural) in _LIMITS.items():
            if len(root.find(tag)) > limit:
                findings.problems.stop(0, f"over the limit of {limit:,} {plural}")
        networks = self._children(root, "network") or [Item(Element("network", {}, 0), findings)]
        if len(networks) > 1:
            networks[1].complain("a second network begins; save each in a file of its own")
        self.network = networks[0]
        if self.network.text("x-type").upper().startswith("HALF"):
            self.network.complain("its links are half duplex, and rtchan knows only full duplex")
        self.nodes: dict[str, Item] = {}
        for item in self._children(root, "station") + self._children(root, "switch"):
            if not item.text("name"):
                item.complain("it has no name")
            elif self.nodes.setdefault(item.text("name"), item) is not item:
                item.complain("the name is used twice")
        if not self.nodes:
            findings.problems.stop(0, "it holds no station and no switch")
        self.links = [
            (item, self._node(item, "from"), self._node(item, "to"))
            for item in self._children(root, "link")
        ]
        self._joined = {frozenset(ends) for _, *ends in self.links}
        self.flows = [self._flow(item) for item in self._children(root, "flow")]

    def is_station(self, name: str) -> bool:
        return name in self.nodes and self.nodes[name].element.tag == "station"

    def report_unused(self) -> None:
        """Put in the summary each attribute and element that nothing has asked for."""
        known = {id(item.element) for item in self._items}
        for item in [Item(self._root, self._findings), *self._items]:
            tag = item.element.tag
            others = [f"<{it.tag}>" for it in item.element.children if id(it) not in known]
            owners = _OWNERS.get(tag, tag + "s")
            self._findings.leave_unused(owners, [*item.unread.values(), *others])

    def _children(self, parent: Element, tag: str) -> list[Item]:
        items = [Item(element, self._findings) for element in parent.find(tag)]
        self._items += items
        return items

    def _node(self, item: Item, key: str) -> str:
        """The station or switch that an attribute names."""
        name = item.text(key)
        if not name:
            item.complain(f"{key} must be given")
        elif name not in self.nodes:
            hint = self._findings.suggest(name, self.nodes)
            item.complain(f"there is no station or switch {quoted(name)}{hint}")
        return name

    def _flow(self, item: Item) -> Flow:
        source = self._node(item, "source")
        targets = [self._target(each, source) for each in self._children(item.element, "target")]
        if not targets:
            item.complain("it has no target")
        for end in {source, *(target.station for target in targets)} & self.nodes.keys():
            if not self.is_station(end):
                item.complain(
                    f"it starts or ends at the switch {quoted(end)}, and channels run between"
                    " hosts; link a station to that switch"
                )
        if any(target.station == source for target in targets):
            item.complain("its source is also its target")
        return Flow(item, self.network, source, targets)

    def _target(self, item: Item, source: str) -> Target:
        """Read one destination of a flow.

        Its name is its station in one dialect, and only a label in the other. Its path may leave
        out the source or that station.
        """
        steps = [self._node(step, "node") for step in self._children(item.element, "path")]
        if not steps:
            return Target(item, self._node(item, "name"), ())
        path = steps if steps[0] == source else [source, *steps]
        name = item.text("name")
        if self.is_station(name) and not self.is_station(path[-1]):
            path.append(name)
        elif self.is_station(name) and name != path[-1]:
            item.complain(f"its path ends at another station, {quoted(path[-1])}")
        if self.nodes.keys() >= set(path):
            self._check_path(item, path)
        return Target(item, path[-1], tuple(path))

    def _check_path(self, item: Item, path: list[str]) -> None:
        for near, far in pairwise(path):
            if frozenset((near, far)) not in self._joined:
                item.complain(f"its path goes from {quoted(near)} to {quoted(far)} without a link")
        if len(set(path)) < len(path):
            item.complain("its path passes a node twice")
        for name in filter(self.is_station, path[1:-1]):
            item.complain(
                f"its path goes through the station {quoted(name)}, and a host forwards nothing;"
                " make that a switch"
            )
