"""Loads a Network from a file or a built-in name, and writes one back as a file."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtchan.formats.document import document_of, parse_document
from rtchan.formats.network import builtin, fields
from rtchan.formats.network.reader import read_network
from rtchan.formats.problems import Problems
from rtchan.formats.text import FilePath, decode, origin_of, read_bytes, tidy
from rtchan.model.errors import InputError, did_you_mean, quoted
from rtchan.model.network import Link, Network

MAX_FILE_BYTES = 8_000_000

_PLAIN = re.compile(r"(?!(?i:y|n|yes|no|on|off|true|false|null)$)[^\W\d][\w.-]*|[\d.]+[A-Za-z]+")


def load_network(name_or_path: FilePath) -> Network:
    """Load a network from a file (`-` is standard input), or else by name.

    The name is that of a built-in network like `ring:5`, or else of one in `ready_networks`.

    >>> list(load_network("line:2").switches)
    ['s1', 's2']
    """
    path = os.fspath(name_or_path)
    if path != "-" and (not os.path.exists(path) or os.path.isdir(path)):
        if document := builtin.builtin_document(path):
            return network_from_document(document)
        ready = ready_networks()
        if path not in ready:
            raise _unknown(path, ready)
        path = str(ready[path])
    origin = origin_of(path)
    return parse_network(decode(read_bytes(path, MAX_FILE_BYTES), origin), origin)


def load_network_before(name_or_path: FilePath, table: object) -> Network:
    """Load a network that is given before a request table, and say so if the two are swapped."""
    try:
        return load_network(name_or_path)
    except InputError:
        if not (isinstance(table, str | os.PathLike) and _is_network(os.fspath(table))):
            raise
    raise InputError(
        f"the network comes first, and then the table: {os.fspath(table)} {os.fspath(name_or_path)}"
    )


def _is_network(path: str) -> bool:
    if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
        return False  # reading a pipe could wait for ever
    try:
        load_network(path)
    except InputError:
        return path.endswith((".yaml", ".yml"))
    return True


def parse_network(text: str, origin: str = "network") -> Network:
    """Read YAML or JSON. `origin` is the file's name, for messages and as the default name."""
    problems = Problems(origin)
    if len(text) > MAX_FILE_BYTES:
        problems.stop(0, f"over the limit of {MAX_FILE_BYTES:,} characters")
    return read_network(parse_document(tidy(text), problems), name_after(origin), problems)


def network_from_document(document: Mapping[str, Any], origin: str = "network") -> Network:
    """Make a Network from what a network file holds, given as dicts and lists."""
    problems = Problems(origin)
    return read_network(document_of(document, problems), name_after(origin), problems)


def network_document(network: Network) -> dict[str, Any]:
    """Data for JSON or YAML that loads as an equal Network, also after defaults have changed."""
    document = {"version": fields.VERSION, **_written(network, fields.NETWORK_FIELDS)}
    for key in ("classes", "host_classes"):
        if classes := getattr(network, key):
            document[key] = [_written(each, fields.CLASS_FIELDS) for each in classes]
    switches = {
        name: _written(switch, fields.ONE_SWITCH_FIELDS)
        for name, switch in network.switches.items()
    }
    links = [_link(link) for link in network.links]
    return document | {
        "switch": _take_shared(list(switches.values()), fields.SWITCH_FIELDS),
        "link": _take_shared(links, fields.LINK_FIELDS),
        "switches": switches,
        "hosts": {name: _written(host, fields.HOST_FIELDS) for name, host in network.hosts.items()},
        "links": [link if len(link) > 1 else link["ends"] for link in links],
    }


def with_link_rate(network: Network, rate_bps: int) -> Network:
    """The network with every link at this rate. Defaults that follow the rate are found anew.

    >>> slow = with_link_rate(load_network("line:1"), 10_000_000)
    >>> slow.links[0].rate_bps, slow.control_rate_bps < load_network("line:1").control_rate_bps
    (10000000, True)
    """
    links = tuple(replace(link, rate_bps=rate_bps) for link in network.links)
    document = network_document(replace(network, links=links))
    for key in {"max_frame", "control_rate"} - network.stated_keys:
        del document[key]
    return network_from_document(document, network.name)


def document_text(document: Mapping[str, Any]) -> str:
    """A network's document as YAML, with a line for each switch and each link."""
    lines = []
    for key, value in document.items():
        if key in ("switches", "hosts") and isinstance(value, dict) and any(value.values()):
            lines += [f"{key}:", *(f"  {_flow(name)}: {_flow(own)}" for name, own in value.items())]
        elif key in ("switches", "hosts"):
            names = [_flow(name) for name in value]
            rows = (", ".join(names[at : at + 10]) for at in range(0, len(names), 10))
            lines.append(f"{key}: [" + ",\n  ".join(rows) + "]")
        elif isinstance(value, list) and value:
            lines += [f"{key}:", *(f"  - {_flow(item)}" for item in value)]
        else:
            lines.append(f"{key}: {_flow(value)}")
    return "\n".join(lines) + "\n"


def topologies_folder() -> Path:
    """The folder of the network files that come with rtchan.

    It is in the package when installed from a wheel, and otherwise at the top of the source tree.
    """
    package = Path(__file__).resolve().parents[2]
    installed = package / "topologies"
    return installed if installed.is_dir() else package.parents[1] / "topologies"


def ready_networks() -> dict[str, Path]:
    """The network files that come with rtchan, by name."""
    return {path.stem: path for path in sorted(topologies_folder().glob("*.yaml"))}


def name_after(origin: str) -> str:
    """A valid network name from a file's name."""
    stem = "".join(filter(str.isprintable, Path(origin).stem))
    return stem[: fields.MAX_NAME_LENGTH].strip() or "network"


def _unknown(name: str, ready: Iterable[str]) -> InputError:
    if os.path.isdir(name):
        return InputError(f"{name} is a folder, not a network file")
    known = [*builtin.EXAMPLES.values(), *ready]
    hint = did_you_mean(name, known) if "." not in name else ""
    return InputError(
        f"there is no network file {quoted(name, 200)}{hint}; built in are {', '.join(known)}"
    )


def _written(thing: object, table: Mapping[str, fields.Field]) -> dict[str, Any]:
    return {
        key: field.kind.write(value)
        for key, field in table.items()
        if (value := getattr(thing, field.attribute, None)) is not None
    }


def _link(link: Link) -> dict[str, Any]:
    ports = {"ports": list(link.numbers)} if any(link.numbers) else {}
    return {"ends": list(link.ends), **ports, **_written(link, fields.LINK_FIELDS)}


def _take_shared(entries: list[dict[str, Any]], keys: Iterable[str]) -> dict[str, Any]:
    """Move out of `entries` the settings on which all agree."""
    shared = {}
    for key in keys:
        values = [entry.get(key) for entry in entries]
        if values and values[0] is not None and values.count(values[0]) == len(values):
            shared[key] = values[0]
            for entry in entries:
                del entry[key]
    return shared


def _flow(value: object) -> str:
    """A value as YAML on one line, quoted wherever another reader would see anything but text."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, str) and _PLAIN.fullmatch(value):
        return value
    return json.dumps(value, ensure_ascii=False)
