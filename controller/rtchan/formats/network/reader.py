"""From a network file's tree to a checked Network, with defaults for what it leaves unsaid."""

import re
from collections.abc import Callable, Collection, Mapping
from ipaddress import IPv4Address
from itertools import count
from typing import Any

from rtchan.formats.document import Node
from rtchan.formats.network import fields
from rtchan.formats.network.fields import Field, Kind
from rtchan.formats.other_words import other_word_hint
from rtchan.formats.problems import Problems
from rtchan.model import defaults
from rtchan.model.errors import InputError, quoted
from rtchan.model.network import MAX_CLASSES, Host, Link, Network, PriorityClass, Switch
from rtchan.model.quantity import format_rate

_REQUIRED = {"switches": fields.MAX_SWITCHES, "hosts": fields.MAX_HOSTS, "links": fields.MAX_LINKS}
_SECTIONS = (*_REQUIRED, "link", "switch", "classes", "host_classes", "$schema")
_NOTHING = Node("")
_FIRST_IP = IPv4Address("10.0.0.0")

_Values = dict[str, Any]


def read_network(root: Node, default_name: str, problems: Problems) -> Network:
    """Make a Network from a file's tree, or raise InputError with every problem that it has."""
    return _Reader(problems).network(root, default_name)


class _Reader:
    """Reads one file. It notes each problem and goes on, so that all are reported together."""

    def __init__(self, problems: Problems) -> None:
        self._problems = problems
        self._lines: dict[str, int] = {}
        """Where each switch and host is declared."""
        self._ports: dict[tuple[str, int], int] = {}
        self._attached: dict[str, int] = {}

    def network(self, root: Node, default_name: str) -> Network:
        top = self._top(root)
        values = self._values(root, fields.NETWORK_FIELDS, "", _SECTIONS)
        values.pop("version", None)
        switches = self._switches(top["switches"], top.get("switch", _NOTHING))
        hosts = self._hosts(top["hosts"])
        links = self._links(top["links"], top.get("link", _NOTHING), hosts)
        for key in ("classes", "host_classes"):
            values[key] = self._classes(top.get(key, _NOTHING), key)
        slowest_bps = min((link.rate_bps for link in links), default=defaults.LINK_RATE_BPS)
        if values.get("control_rate_bps", 0) >= slowest_bps:
            self._problems.add(
                top["control_rate"].line,
                f"control_rate: it would fill the slowest link, of {format_rate(slowest_bps)}",
            )
        self._problems.check()
        values.setdefault("name", default_name)
        values.setdefault("max_frame_bytes", defaults.max_frame_bytes(slowest_bps))
        values.setdefault("control_rate_bps", defaults.control_rate_bps(slowest_bps))
        sections = (it.value for it in (root, top.get("link"), top.get("switch")) if it)
        keys = (section for section in sections if isinstance(section, dict))
        values["stated_keys"] = frozenset(
            key for section in keys for key, node in section.items() if not node.is_empty
        )
        return Network(switches=switches, hosts=hosts, links=links, **values)

    def _top(self, root: Node) -> dict[str, Node]:
        top = root.value
        if not isinstance(top, dict) or not top.keys() & {"switches", "hosts"}:
            self._problems.stop(
                root.line,
                "a network file has the keys switches, hosts and links;"
                " rtchan import converts other formats",
            )
        if missing := [key for key in _REQUIRED if key not in top]:
            self._values(root, fields.NETWORK_FIELDS, "", _SECTIONS)
            self._problems.stop(0, f"the key {' and the key '.join(missing)} must be given")
        for key, limit in _REQUIRED.items():
            if not isinstance(top[key].value, str) and len(top[key].value) > limit:
                self._problems.stop(top[key].line, f"over the limit of {limit:,} {key}")
        return top

    def _switches(self, section: Node, shared: Node) -> dict[str, Switch]:
        common = self._values(shared, fields.SWITCH_FIELDS, "switch: ")
        named = self._named(section, "switch", fields.ONE_SWITCH_FIELDS)
        if not named:
            self._problems.add(section.line, "a network needs at least one switch")
        wishes = {name: int(name[1:]) for name in named if re.fullmatch("s[1-9][0-9]{0,8}", name)}
        self._assign(named, "dpid", wishes, int)
        return {name: Switch(name, **(common | own)) for name, own in named.items()}

    def _hosts(self, section: Node) -> dict[str, Host]:
        named = self._named(section, "host", fields.HOST_FIELDS)
        wishes = {name: number for number, name in enumerate(named, 1)}
        self._assign(named, "ip", wishes, lambda number: str(_FIRST_IP + number))
        self._assign(named, "mac", wishes, lambda number: number.to_bytes(6, "big").hex(":"))
        for name, own in named.items():
            if own["ip"] in named and own["ip"] != name:
                message = f"host {own['ip']}: its name is the address of {name}"
                self._problems.add(self._lines[own["ip"]], message)
        return {name: Host(name, **own) for name, own in named.items()}

    def _assign(
        self,
        named: dict[str, _Values],
        key: str,
        wishes: dict[str, int],
        value_of: Callable[[int], object],
    ) -> None:
        """Give each node a value of its own for `key`, such as a dpid or an address.

        That is the one stated, else the one for its number in `wishes`, else the lowest that is
        free.
        """
        owners: dict[object, str] = {}
        for name, own in named.items():
            if key in own and (owner := owners.setdefault(own[key], name)) != name:
                message = f"{name} has the same {key} as {owner}: {own[key]}"
                self._problems.add(self._lines[name], message)
        for name, wish in wishes.items():
            if key not in named[name] and (value := value_of(wish)) not in owners:
                owners[value], named[name][key] = name, value
        free = (value for value in map(value_of, count(1)) if value not in owners)
        for own in named.values():
            if key not in own:
                own[key] = next(free)

    def _named(self, section: Node, kind: str, table: Mapping[str, Field]) -> dict[str, _Values]:
        named = {}
        for label, settings in self._entries(section, kind):
            name = self._scalar(label, fields.NAME, kind)
            if name in self._lines:
                first = _on(self._lines[name])
                self._problems.add(label.line, f"{kind} {name}: the name is taken{first}")
            elif name is not None:
                self._lines[name] = label.line
                named[name] = self._values(settings, table, f"{kind} {name}: ")
        return named

    def _entries(self, section: Node, kind: str) -> list[tuple[Node, Node]]:
        """Names with their settings, from a map or from a list of names and maps."""
        entries = []
        parts = (
            [section] if isinstance(section.value, dict) else self._list(section, f"{kind} names")
        )
        for part in parts:
            if isinstance(part.value, dict):
                entries += [(Node(name, own.line), own) for name, own in part.value.items()]
            else:
                entries.append((part, _NOTHING))
        return entries

    def _links(self, section: Node, shared: Node, hosts: Collection[str]) -> tuple[Link, ...]:
        common = self._values(shared, fields.LINK_FIELDS, "link: ")
        links = []
        for node in self._list(section, "links"):
            keys = node.value if isinstance(node.value, dict) else {"ends": node}
            ends = self._pair(
                keys.get("ends", Node("", node.line)), fields.NAME, "link", "[s1, s2]"
            )
            what = f"link {'–'.join(ends)}: " if ends else "link: "
            own = self._values(Node(keys), fields.LINK_FIELDS, what, ("ends", "ports"))
            numbers = None
            if "ports" in keys:
                numbers = self._pair(keys["ports"], fields.PORT_NUMBER, f"{what}ports", "[1, 2]")
            if ends:
                links.append(Link(ends, numbers=numbers or (0, 0), **(common | own)))
                for message in self._faults(links[-1], node.line, hosts):
                    self._problems.add(node.line, what + message)
        for name in hosts:
            if name not in self._attached:
                self._problems.add(self._lines[name], f"host {name} has no link to a switch")
        return tuple(links)

    def _faults(self, link: Link, line: int, hosts: Collection[str]) -> list[str]:
        """What is wrong with a link. It also notes the hosts and ports that the link takes."""
        near, far = link.ends
        if near == far:
            return ["its two ends are the same"]
        faults = []
        if near in hosts and far in hosts:
            faults.append("it joins two hosts; a host's link goes to a switch")
        for end, number in zip(link.ends, link.numbers, strict=True):
            if end not in self._lines:
                hint = self._problems.suggest(end, self._lines)
                faults.append(f"there is no switch or host {end}{hint}")
            elif end in self._attached:
                faults.append(f"{end} has a link already{_on(self._attached[end])}; a host has one")
            elif end in hosts:
                self._attached[end] = line
            if number and (end, number) in self._ports:
                faults.append(f"port {number} of {end} is taken{_on(self._ports[end, number])}")
            elif number:
                self._ports[end, number] = line
        return faults

    def _classes(self, section: Node, key: str) -> tuple[PriorityClass, ...] | None:
        if section.is_empty:
            return None
        nodes = self._list(section, key)
        if isinstance(section.value, list) and not 1 <= len(nodes) <= MAX_CLASSES:
            self._problems.add(section.line, f"{key}: a port has from 1 to {MAX_CLASSES} classes")
        classes: list[PriorityClass] = []
        for node in nodes:
            values = self._values(node, fields.CLASS_FIELDS, f"{key}: ")
            keys = node.value if isinstance(node.value, dict) else None
            if keys is None or ("budget" in keys and keys["budget"].is_empty):
                message = "write a class like {buffer: 90kB}, or {budget: 1ms, buffer: 90kB}"
                self._problems.add(node.line, f"{key}: {message}")
            above_ns = max((each.budget_ns or 0 for each in classes), default=0)
            classes.append(PriorityClass(**values))
            if (classes[-1].budget_ns or above_ns) < above_ns:
                message = "the highest priority, with the shortest budget, comes first"
                self._problems.add(node.line, f"{key}: {message}")
        return tuple(classes)

    def _values(
        self, node: Node, table: Mapping[str, Field], what: str, others: Collection[str] = ()
    ) -> _Values:
        """What a map says, by the model's names. `others` are keys that the caller reads."""
        if not isinstance(node.value, dict):
            if not node.is_empty:
                self._problems.add(node.line, f"{what}expected a map with {', '.join(table)}")
            return {}
        values = {}
        for key, item in node.value.items():
            if key in table:
                attribute, kind, _ = table[key]
                if (
                    not item.is_empty
                    and (value := self._scalar(item, kind, what + key)) is not None
                ):
                    values[attribute] = value
            elif key not in others:
                known = [*table, *others]
                hint = (
                    other_word_hint(key, known)
                    or self._problems.suggest(key, known)
                    or f"; the keys are {', '.join(known)}"
                )
                self._problems.add(item.line, f"{what}there is no key {quoted(key)}{hint}")
        return values

    def _list(self, node: Node, what: str) -> list[Node]:
        if isinstance(node.value, list):
            return node.value
        if not node.is_empty:
            self._problems.add(node.line, f"expected a list of {what}, like [a, b]")
        return []

    def _pair(self, node: Node, kind: Kind, what: str, example: str) -> tuple[Any, Any] | None:
        if not isinstance(node.value, list) or len(node.value) != 2:
            self._problems.add(node.line, f"{what}: expected its two ends, like {example}")
            return None
        near, far = (self._scalar(item, kind, what) for item in node.value)
        return None if near is None or far is None else (near, far)

    def _scalar(self, node: Node, kind: Kind, what: str) -> Any:
        """The value, or None after a problem."""
        message = "expected one value, not a list or a map"
        text = node.value
        if kind.is_list:
            message = "expected a list of numbers, like [7, 6, 5, 4]"
            words = [item.value for item in text] if isinstance(text, list) else [[]]
            is_flat = all(isinstance(word, str) and len(word.split()) == 1 for word in words)
            text = " ".join(map(str, words)) if is_flat else []
        if isinstance(text, str):
            try:
                return kind.read(text)
            except InputError as error:
                message = str(error)
        self._problems.add(node.line, f"{what}: {message}")
        return None


def _on(line: int) -> str:
    return f", on line {line}" if line else ""
