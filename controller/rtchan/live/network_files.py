"""The files that describe the network to a running controller, read again whenever they change.

A lab's channels end when `lab down` has recorded it in `ended-labs`, or when another lab has taken
its place. A missing file ends nothing, and a lab never ends the channels from before it.
"""

import os
from dataclasses import replace
from pathlib import Path

from rtchan.formats.network.files import load_network
from rtchan.formats.queues import DamagedQueuesError, read_ports
from rtchan.formats.settings import Settings
from rtchan.live.discovery.survey import Queues
from rtchan.model import defaults
from rtchan.model.errors import InputError
from rtchan.model.network import Network
from rtchan.model.quantity import MAX_DURATION_NS, format_rate
from rtchan.openflow.encoding import MAX_METER_RATE_BPS


class NetworkFiles:
    """What the network file, the lab's files and `queues.json` say at present."""

    def __init__(self, settings: Settings) -> None:
        """Raises InputError if RTCHAN_NETWORK cannot be used."""
        self.network: Network | None = None
        """None means that it is to be discovered."""
        self.lab_id: str | None = None
        """Of the lab that is up in the state folder, unless that is another network."""
        self._ended_labs: set[str] = set()
        self.queues: dict[str, Queues] = {}
        self.problems: dict[str, str] = {}
        """Of each file that cannot be read. What it said before stays in force."""
        self._settings = settings
        self._stamps: dict[str | Path, tuple[int, ...] | None] = {}
        self.refresh()
        if settings.network and "network" in self.problems:
            raise InputError(self.problems["network"])

    def refresh(self) -> bool:
        """Read the files that have changed, and return whether any has."""
        settings = self._settings
        parts = [
            ("network", settings.network or settings.lab_network_file, self._read_network),
            ("lab", settings.lab_network_file, self._read_lab_id),
            ("ended labs", settings.ended_labs_file, self._read_ended_labs),
            ("queues", settings.queues_file, self._read_queues),
        ]
        stamps = {path: _stamp(path) for _, path, _ in parts}
        changed = [part for part in parts if self._stamps.get(part[1], ()) != stamps[part[1]]]
        self._stamps = stamps
        for name, path, read in changed:
            self.problems.pop(name, None)
            try:
                read(stamps[path] is not None)
            except (InputError, OSError) as error:
                self.problems[name] = str(error)
        return bool(changed)

    def is_over(self, lab_id: str | None) -> bool:
        """Whether that lab is known to have been taken down, or to have been replaced."""
        is_replaced = self.lab_id not in (None, lab_id)
        return lab_id is not None and (is_replaced or lab_id in self._ended_labs)

    def _read_lab_id(self, is_up: bool) -> None:
        settings, self.lab_id = self._settings, None
        if is_up and settings.network and self.network:
            is_up = _cabling(load_network(settings.lab_network_file)) == _cabling(self.network)
        if is_up:
            path = settings.lab_id_file
            self.lab_id = path.read_bytes()[:100].hex() if path.exists() else ""

    def _read_ended_labs(self, exists: bool) -> None:
        ids = self._settings.ended_labs_file.read_bytes().splitlines()[1:] if exists else ()
        self._ended_labs = {each[:100].hex() for each in ids}

    def _read_network(self, exists: bool) -> None:
        name = self._settings.network or (self._settings.lab_network_file if exists else None)
        self.network = _for_switches(load_network(name), name) if name else None

    def _read_queues(self, exists: bool) -> None:
        self.queues = read_queues(self._settings.queues_file) if exists else {}


def read_queues(path: Path) -> dict[str, Queues]:
    """The queues that rtchan has set up, by each port's hardware address."""
    found = {
        mac.lower(): Queues._make(map(entry.get, ("rate_bps", "delay_ns", "frame_bytes")))
        for mac, entry in read_ports(path).items()
    }
    if not all(map(_is_sound, found.values())):
        raise DamagedQueuesError(path)
    return found


def _is_sound(queues: Queues) -> bool:
    return (
        all(type(value) is int for value in queues)
        and 1000 <= queues.rate_bps <= MAX_METER_RATE_BPS
        and 0 <= queues.delay_ns <= MAX_DURATION_NS
        and 64 <= queues.frame_bytes <= 2**20
    )


def _for_switches(network: Network, origin: object) -> Network:
    """Check that real switches can carry `network`, and give it a control rate if it has none."""
    if network.discipline != "priority":
        raise InputError(
            f"{origin}: switches have no {network.discipline} discipline;"
            " use priority here, or `rtchan plan` offline"
        )
    for link in network.links:
        if link.rate_bps > MAX_METER_RATE_BPS:
            raise InputError(
                f"{origin}: the link {'–'.join(link.ends)} is faster than the"
                f" {format_rate(MAX_METER_RATE_BPS)} that a switch's meter can count;"
                " lower its rate, or use `rtchan plan` offline"
            )
    if network.control_rate_bps:
        return network
    # A live controller has to send ARP replies and probes, so they must be counted.
    slowest_bps = min((link.rate_bps for link in network.links), default=defaults.LINK_RATE_BPS)
    return replace(network, control_rate_bps=max(1, defaults.control_rate_bps(slowest_bps)))


def _cabling(network: Network) -> set[frozenset[str]]:
    return {frozenset(link.ends) for link in network.links}


def _stamp(path: str | Path) -> tuple[int, ...] | None:
    """A value that changes whenever the file does. None if there is no such file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size
