"""Holds a switch against what the controller believes of it: its rules, ports and queues."""

import time

from rtchan.live.clock import Clock
from rtchan.live.discovery.topology import Topology
from rtchan.live.engine import Engine
from rtchan.live.journal import Journal
from rtchan.model.quantity import SECOND
from rtchan.openflow import encoding, inventory
from rtchan.openflow.connection import Exchange
from rtchan.openflow.switches import Connected

AUDIT_SWEEP_NS = 5 * SECOND
"""Every switch is audited this often, unless that would take over 1/_AUDIT_REST of the time."""

_AUDIT_REST = 50
_PORTS_AND_QUEUES = (inventory.READ_PORTS, inventory.READ_QUEUES, inventory.READ_QUEUE_COUNTERS)


class Auditor:
    """Audits the switches in turn, and all of them when a user asks. Only the worker calls it."""

    def __init__(self, engine: Engine, topology: Topology, journal: Journal, clock: Clock) -> None:
        self._engine, self._topology, self._journal, self._clock = engine, topology, journal, clock
        self._to_audit: list[int] = []
        self._due_ns = clock.now_ns() + AUDIT_SWEEP_NS

    def audit_all(self, *, fix: bool) -> list[str]:
        """A line for each thing on a connected switch that is not as it should be."""
        return [
            f"switch {self._topology.name(switch.connection.dpid)}: {line}"
            for switch in list(self._topology.switches.connected.values())
            if self._topology.knows(switch.connection.dpid)
            for line in (*self._audit(switch, fix=fix), *self._signs_of_no_forwarding(switch))
        ]

    def audit_next_if_due(self) -> None:
        """Audit one switch, and set the time for the next."""
        if self._clock.now_ns() < self._due_ns:
            return
        connected = self._topology.switches.connected
        self._to_audit = self._to_audit or list(connected)
        started_ns = time.process_time_ns()
        if self._to_audit and (switch := connected.get(self._to_audit.pop())):
            self._audit(switch, fix=True)
        rest_ns = _AUDIT_REST * (time.process_time_ns() - started_ns)
        share_ns = AUDIT_SWEEP_NS // max(1, len(connected))
        self._due_ns = self._clock.now_ns() + max(rest_ns, share_ns)

    def _audit(self, switch: Connected, *, fix: bool) -> list[str]:
        if not switch.has_rules:
            return ["it has not been given its rules yet"]
        reconciler, dpid = self._engine.reconciler, switch.connection.dpid
        name, why = self._topology.name(dpid), switch.connection.refused_post
        self._journal.warn(("frames", dpid), why and f"switch {name}: {_refuses_frames(why)}")
        reports, ports = switch.port_reports, switch.connection.send(_PORTS_AND_QUEUES)
        differences = reconciler.audit(switch.connection, fix=fix)
        if differences is None:
            return ["it did not answer"]
        mended = sum((dpid, each.key) not in reconciler.failures for each in differences)
        if fix and mended:
            self._journal.announce(
                "mended", f"switch {name} had drifted; rules put right: {mended}"
            )
        lines = [f"{each.kind} {encoding.describe(each.key)}" for each in differences]
        is_current = self._topology.switches.connected.get(dpid) is switch
        if is_current and ports.confirmed and reports == switch.port_reports:
            lines += self._compare_ports(switch, ports, fix=fix)
        return lines

    def _compare_ports(self, switch: Connected, answers: Exchange, *, fix: bool) -> list[str]:
        """A report on a port can be lost, or wrong. The switch's own list is believed."""
        topology, dpid = self._topology, switch.connection.dpid
        if fix and topology.abilities.set_queues(dpid, answers.reply(1), answers.reply(2)):
            topology.rebuild()
        listed = inventory.ports_in(answers.reply(0))
        differing = [
            number
            for number in sorted(listed.keys() | switch.ports.keys() if listed else ())
            if listed.get(number) != switch.ports.get(number)
        ]
        for number in differing if fix else ():
            topology.set_port((dpid, number), listed.get(number))
        return [f"port {number} is not as the switch last reported it" for number in differing]

    def _signs_of_no_forwarding(self, switch: Connected) -> list[str]:
        """A switch can hold every rule, and still pass no frame."""
        topology, dpid = self._topology, switch.connection.dpid
        lines = list(filter(None, [topology.abilities.of(dpid).defect]))
        if why := switch.connection.refused_post:
            lines.append(_refuses_frames(why))
        links = [it for it in topology.links if len(it.ends) == 2 and dpid in dict(it.ends)]
        if links and all(link.is_silent and not link.falls_ns for link in links):
            lines.append("no probe has ever crossed one of its links, so it may forward nothing")
        return lines


def _refuses_frames(why: str) -> str:
    return f"it refuses to send the controller's frames, so its hosts get no ARP or replies: {why}"
