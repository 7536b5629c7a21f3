"""`queues.json`, in which the lab and `rtchan prepare` tell the controller of the ports that have
priority queues."""

import json
from pathlib import Path
from typing import Any, Literal

from rtchan.formats.text import read_bytes, write_text
from rtchan.model.errors import InputError

Ports = dict[str, dict[str, Any]]
"""The entry of each port that has priority queues, by the port's hardware address."""

Fault = Literal["lost", "outdated", "mtu", "restarted"]
"""How a port can differ from its entry: its queues are gone, they are the first release's, its MTU
has been raised, or ovs-vswitchd has restarted and its sockets have yet to be widened again."""

_VERSION = 1
_MAX_BYTES = 16_000_000


class DamagedQueuesError(InputError):
    """`queues.json` exists, but its content cannot be understood."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is damaged; `rtchan prepare` writes it anew")


def read_ports(path: Path) -> Ports:
    """The ports that the file lists, or none if there is no file."""
    if not path.exists():
        return {}
    text = read_bytes(path, _MAX_BYTES)
    try:
        document = json.loads(text)
        if document["version"] <= _VERSION:
            return {mac: dict(entry) for mac, entry in document["ports"].items()}
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise DamagedQueuesError(path) from None
    raise InputError(f"{path} is from a newer rtchan; upgrade this one")


def write_ports(path: Path, ports: Ports) -> None:
    """Replace the file, or remove it if there are no ports."""
    if ports:
        write_text(path, json.dumps({"version": _VERSION, "ports": ports}))
    else:
        path.unlink(missing_ok=True)
