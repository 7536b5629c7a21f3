"""Keeps the ports' priority queues in place, and reports those that cannot be kept."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Protocol

from rtchan.formats.queues import Fault
from rtchan.live.caveats import describe_fault
from rtchan.live.discovery.topology import Topology
from rtchan.live.journal import Journal
from rtchan.model.errors import RtchanError
from rtchan.model.network import Port

_CALM_S = 5.0
"""The time between two looks, unless looking would then take over 1/_REST of the time."""
_REST = 50
_ALERT_S, _ALERT_FOR_S = 0.5, 5.0
"""After a port has appeared, it is looked at this often, for this long."""
_LOG = logging.getLogger("rtchan")


class Inspector(Protocol):
    """Looks at the ports themselves, which OpenFlow cannot. Ports go by hardware address."""

    def faults(self, addresses: Collection[str]) -> dict[str, Fault]: ...

    def mend(self, addresses: Collection[str]) -> None: ...


class QueueWatch:
    """Looks at the ports' queues every few seconds, in a thread of its own."""

    def __init__(
        self,
        inspector: Inspector,
        topology: Topology,
        journal: Journal,
        is_running: Callable[[], bool],
    ) -> None:
        self._inspector, self._topology, self._journal = inspector, topology, journal
        self._is_running = is_running
        self._looking = threading.Lock()
        self._warned: set[tuple[str, Fault]] = set()

    def run(self) -> None:
        """Look until the controller stops.

        A fault is mended only when it has been seen twice, so that Mininet can first finish a
        restart.
        """
        due_s, alert_until_s, changes = 0.0, 0.0, 0
        while self._is_running():
            time.sleep(_ALERT_S)
            if changes != self._topology.port_changes:
                changes, alert_until_s = (
                    self._topology.port_changes,
                    time.monotonic() + _ALERT_FOR_S,
                )
                due_s = min(due_s, time.monotonic())
            if time.monotonic() < due_s:
                continue
            began_s, before = time.monotonic(), self._topology.queue_faults
            try:
                self.look(mend=before.keys())
            except Exception:
                _LOG.exception("rtchan: an internal error; carrying on")
            now_s = time.monotonic()
            is_news = self._topology.queue_faults.keys() - before.keys()
            if is_news:
                due_s = now_s
            elif now_s < alert_until_s:
                due_s = now_s + (now_s - began_s) * _REST / 5
            else:
                due_s = now_s + max(_CALM_S, min((now_s - began_s) * _REST, 60))

    def audit(self, *, fix: bool) -> list[str]:
        """A line for each fault that there was before any was mended."""
        ports = self._ports()
        found = self.look(mend=ports.keys() if fix else ())
        return [
            f"switch {switch}: {describe_fault(fault, at)}"
            for (switch, fault), at in _by_switch(found, ports).items()
            if fault != "restarted"
        ]

    def look(self, mend: Collection[str]) -> dict[str, Fault]:
        """Note each port's fault, and mend those among `mend`. Returns all that it found."""
        with self._looking:
            ports, cause = self._ports(), ""
            left = found = self._faults(ports)
            mendable = [at for at in found if at in mend and found[at] in ("lost", "restarted")]
            if mendable:
                self._publish(found)
                try:
                    self._inspector.mend(mendable)
                except RtchanError as error:
                    cause = f" (they could not be set up again: {error})"
                left = self._faults(ports)
            self._publish(left)
            mended = {at: fault for at, fault in found.items() if at not in left}
            for (switch, fault), at in _by_switch(mended, ports).items():
                if fault == "lost":
                    names = ", ".join(port.peer for port in at)
                    detail = (
                        f"switch {switch} had lost its priority queues towards {names};"
                        " they are back"
                    )
                    self._journal.announce("mended", detail)
            self._warn(_by_switch({at: left[at] for at in left if at in mend}, ports), cause)
            return found

    def _faults(self, ports: Collection[str]) -> dict[str, Fault]:
        try:
            return self._inspector.faults(ports) if ports else {}
        except (RtchanError, OSError):  # the file cannot be read, of which there is a warning
            return {}

    def _ports(self) -> dict[str, Port]:
        topology = self._topology
        states = ((topology.switches.port(end), port) for end, port in topology.ports.items())
        return {
            state.mac: port
            for state, port in states
            if state and state.mac in topology.files.queues
        }

    def _publish(self, faults: dict[str, Fault]) -> None:
        if faults != self._topology.queue_faults:
            self._topology.queue_faults = faults
            self._topology.is_stale = True

    def _warn(self, faults: dict[tuple[str, Fault], list[Port]], cause: str) -> None:
        standing = _by_switch(self._topology.queue_faults, self._ports())
        for subject in self._warned - standing.keys():
            self._journal.warn(("queues", subject), None)
        for (switch, fault), at in faults.items():
            why = cause if fault in ("lost", "restarted") else ""
            self._journal.warn(("queues", (switch, fault)), describe_fault(fault, at) + why)
        self._warned = self._warned & standing.keys() | faults.keys()


def _by_switch(
    faults: dict[str, Fault], ports: dict[str, Port]
) -> dict[tuple[str, Fault], list[Port]]:
    grouped: dict[tuple[str, Fault], list[Port]] = defaultdict(list)
    for address, port in ports.items():
        if address in faults:
            grouped[port.node, faults[address]].append(port)
    return grouped
