"""Which network is in force, and which parts of it work: from its file, or else by discovery."""

from collections.abc import Collection, Hashable

from rtchan.formats.queues import Fault
from rtchan.live.clock import Clock
from rtchan.live.discovery.links import LinkWatch, Watched
from rtchan.live.discovery.probes import Origin, Probes
from rtchan.live.discovery.readiness import SWITCH_PATIENCE_NS, Progress, some
from rtchan.live.discovery.survey import Survey
from rtchan.live.journal import Journal
from rtchan.live.network_files import NetworkFiles
from rtchan.model.network import Host, Network, Port
from rtchan.model.quantity import format_rate
from rtchan.openflow.pipeline import Layout
from rtchan.openflow.switches import Connected, End, PortState, Switches

_SPARE_PROBE_ROUNDS = 8


class Topology:
    """What is known of the network: its nodes and links, and which of them work.

    It changes nothing itself. It sets `is_stale`, and the worker then asks for the `layout`.
    """

    def __init__(self, files: NetworkFiles, journal: Journal, clock: Clock) -> None:
        self.switches = Switches(clock.now_ns)
        self.links = LinkWatch(self.switches)
        self.files = files
        self.survey = Survey(None if files.network else journal.record("survey"))
        self.is_stale = False
        """Whether `layout` would give something new."""
        self.replaced_hosts: set[str] = set()
        """Those of an earlier network, whose channels are to end."""
        self.network = Network("none", {}, {}, ())
        self.ports: dict[End, Port] = {}
        self.hosts_by_ip: dict[str, Host] = {}
        self.queue_faults: dict[str, Fault] = {}
        """By hardware address, the ports that differ from what `queues.json` says of them."""
        self.port_changes = 0
        """Rises whenever a port may have been set up anew."""
        self._journal, self._clock = journal, clock
        self._probes = Probes()
        self._round = 0
        self._news_ns = clock.now_ns()
        self._is_settled = False
        self._down_before = self._recorded_down()
        self.rebuild()

    @property
    def is_discovered(self) -> bool:
        return self.files.network is None

    def layout(self) -> Layout:
        """The network and its state, as the rules need them.

        This also stores the state of the links.
        """
        self.is_stale = False
        network = self.network
        down_ends = sorted(link.ends[0] for link in self.links if link.is_down)
        self._journal.keep("links", {"down": [list(end) for end in down_ends]})
        self._journal.keep("survey", self.survey.record())
        down = [self.ports[end] for end in down_ends]
        connected = {
            name: self.switches.connected[switch.dpid]
            for name, switch in network.switches.items()
            if switch.dpid in self.switches.connected
        }
        return Layout(
            network,
            frozenset(port_id for port in down for port_id in (port.id, port.peer_id)),
            {
                name: frozenset(
                    number for number in each.ports if (name, number) not in network.ports
                )
                for name, each in connected.items()
            },
            frozenset(name for name, each in connected.items() if not each.has_meters),
            self.is_discovered,
        )

    def rebuild(self) -> None:
        """Make the network anew, after its file or what was discovered has changed."""
        network = self.files.network or self.survey.network(self.files.queues)
        if network != self.network:
            self.network = network
            self.hosts_by_ip = {host.ip: host for host in network.hosts.values()}
            self.switches.control_rate_bps = network.control_rate_bps
            ends = {
                port.id: (network.switches[port.node].dpid, port.number)
                for port in network.ports.values()
                if not port.is_uplink
            }
            self.ports = {end: network.ports[port_id] for port_id, end in ends.items()}
            self.links.expect(
                (
                    (end, ends[port.peer_id]) if port.peer_id in ends else (end,)
                    for end, port in self.ports.items()
                ),
                self._down_before,
            )
            for link in self.links:
                self.links.judge(link, self._clock.now_ns())
        self.is_stale = True

    def recall(self) -> None:
        """Go by what another controller has stored of the network, as at a start."""
        self.survey = Survey(self._journal.record("survey") if self.is_discovered else None)
        self._is_settled, self._news_ns = False, self._clock.now_ns()
        self._down_before, self.replaced_hosts = self._recorded_down(), set()
        watched = [link.ends for link in self.links]
        self.links.expect(())
        self.links.expect(watched, self._down_before)
        self.rebuild()
        for dpid in self.switches.connected:
            self._inspect(dpid)

    def read_files(self) -> None:
        """Take in any change to the network's files. A new network starts from nothing."""
        files = self.files
        before = files.network, files.lab_id
        if not files.refresh():
            return
        if before != (files.network, files.lab_id):
            self._journal.warnings.clear()
            self._is_settled, self._news_ns = False, self._clock.now_ns()
            self.survey, self._down_before = Survey(), set()
            if before[1] != files.lab_id:
                self.network = Network("none", {}, {}, ())
                self.links.expect(())
        for name in ("lab", "network", "queues"):
            self._journal.warn(name, files.problems.get(name))
        self.rebuild()
        for dpid in self.switches.connected:
            self._inspect(dpid)

    def connect(self, switch: Connected) -> None:
        dpid = switch.connection.dpid
        self.read_files()
        self.switches.connected[dpid] = switch
        self._news_ns = self._clock.now_ns()
        self._inspect(dpid)
        self._journal.announce("switch_connected", f"{self.name(dpid)} is connected")

    def disconnect(self, dpid: int) -> None:
        del self.switches.connected[dpid]
        self._is_settled &= bool(self.switches.connected)
        self._journal.announce("switch_lost", f"{self.name(dpid)} has lost its control connection")

    def set_port(self, end: End, state: PortState | None) -> None:
        """Take in a switch's report on a port. A state of None means that the port is gone."""
        ports = self.switches.connected[end[0]].ports
        before = ports.pop(end[1], None)
        if state:
            ports[end[1]] = state
        if not (
            before and state and (before.mac, before.speed_bps) == (state.mac, state.speed_bps)
        ):
            self._inspect(end[0])
        if link := self.links.at(end):
            self._judge(link)
            self._probe(self.links.probes_for(link))
        elif state and state.has_carrier:
            self._probe([Origin(end, bounce=False)])

    def have_rules_now(self, dpids: Collection[int]) -> None:
        """Probe these switches' links again, as probes were lost while they had no rules."""
        self._news_ns = self._clock.now_ns()
        for link in self.links:
            if any(end[0] in dpids for end in link.ends):
                link.misses.clear()
                self._judge(link)
                self._probe(self.links.probes_for(link))
            elif not (self._is_settled or link.is_proven or link.is_down):
                link.misses.clear()  # switches are still arriving, and its own may be next
        self._probe([Origin(end, bounce=False) for end in self.spare_ends() if end[0] in dpids])

    def next_round(self) -> None:
        """Judge every link, and send the probes that are due. Call this every `ROUND_NS`."""
        self.read_files()
        self._round += 1
        for link in self.links:
            self._judge(link)
        doubted = {end[0] for link in self.links if link.misses for end in link.ends}
        self._probe(self.links.next_round())
        for dpid in doubted:
            if (switch := self.switches.connected.get(dpid)) and switch.is_responsive:
                switch.roll_call = switch.connection.send([])
        if self._round % _SPARE_PROBE_ROUNDS == 0 or not self._is_settled:
            self._probe([Origin(end, bounce=False) for end in self.spare_ends()])

    def hear_probe(self, at: End, payload: bytes) -> None:
        """A probe has come in at a port. It shows that a link works, or reveals a new one."""
        origin = self._probes.origin(payload, self._clock.now_ns())
        if not origin:
            return
        if link := self.links.hear(origin, at):
            self._journal.warn(("port", at), None)
            self._judge(link)
        elif origin.bounce or origin.end[0] == at[0]:
            return
        elif not self.is_discovered:
            self.differs(at, f"leads to {self.name(origin.end[0])} port {origin.end[1]}")
        elif origin.end[0] in self.survey.switches and not self._is_taken(at, origin.end):
            self.survey.see_cable(at, origin.end)
            self._news_ns = self._clock.now_ns()
            self.rebuild()
            self._probe([Origin(at, bounce=False), origin])

    def differs(self, end: End, fact: str) -> None:
        """Warn that what is at a port is not what the network file says."""
        port = self.ports.get(end)
        expected = "nothing" if not port else f"{port.peer} port {port.peer_id[1]}"
        if port and (host := self.network.hosts.get(port.peer)):
            expected = f"{host.name} ({host.ip}, {host.mac})"
        self._differs(
            ("port", end),
            f"port {end[1]} of {self.name(end[0])} {fact}, where the file has {expected}",
        )

    def forget_absent(self, in_use: Collection[str]) -> None:
        """Drop the discovered switches that are gone, unless a channel still counts on them."""
        if not self.switches.connected or self._since_news_ns() < SWITCH_PATIENCE_NS:
            return
        for dpid, name in list(self.survey.switches.items()):
            nodes = [name, *(port.peer for port in self.network.ports_of[name] if port.is_last)]
            if not self.is_alive(dpid) and not any(node in in_use for node in nodes):
                self.survey.forget_switch(dpid)
        self.rebuild()

    def waiting_for(self, has_channels: bool) -> str | None:
        """Why requests cannot be served yet, or None if they can."""
        if not self.switches.connected:
            return "no switch is connected"
        return None if self._is_settled else self._progress(has_channels).waiting_for

    def settle_if_ready(self, has_channels: bool) -> None:
        """Once the network has come up, requests no longer wait for any part that is missing."""
        if self._is_settled or self.waiting_for(has_channels):
            return
        missing = self._progress(has_channels).missing_switches
        self._is_settled, self._down_before = True, set()
        if missing:
            self._journal.announce(
                "warning", f"serving requests, but {some(missing)} not connected"
            )

    def name(self, dpid: int) -> str:
        known = (each.name for each in self.network.switches.values() if each.dpid == dpid)
        return next(known, f"the switch with dpid {dpid:#x}")

    def knows(self, dpid: int) -> bool:
        return any(each.dpid == dpid for each in self.network.switches.values())

    def host_at(self, end: End) -> Host | None:
        return self.network.hosts.get(self.ports[end].peer) if end in self.ports else None

    def end_of(self, host: Host) -> End:
        switch, number = self.network.uplink(host.name).peer_id
        return self.network.switches[switch].dpid, number

    def is_alive(self, dpid: int) -> bool:
        """Whether a switch is connected, or a connected neighbour gets probes back from it."""
        connected = self.switches.connected
        return dpid in connected or any(
            link.is_proven and {end[0] in connected for end in link.ends} == {True, False}
            for link in self.links
            if any(end[0] == dpid for end in link.ends)
        )

    def spare_ends(self) -> list[End]:
        """The switch ports that have carrier, and lead to nothing that is known."""
        return [
            (dpid, number)
            for dpid, switch in self.switches.connected.items()
            for number, port in switch.ports.items()
            if switch.has_rules and port.has_carrier and (dpid, number) not in self.ports
        ]

    def _progress(self, has_channels: bool) -> Progress:
        """A part of a discovered network is expected only if channels may depend on it."""
        is_expected = has_channels or not self.is_discovered
        ready = {dpid for dpid, switch in self.switches.connected.items() if switch.has_rules}
        missing = [name for name, it in self.network.switches.items() if it.dpid not in ready]
        untried = [
            str(self.ports[link.ends[0]])
            for link in self.links
            if not link.is_proven and link.ends[0] not in self._down_before
        ]
        return Progress(
            missing if is_expected else (),
            untried if is_expected else (),
            has_any_switch=bool(ready),
            is_changing=self.is_stale,
            is_discovered=self.is_discovered,
            quiet_ns=self._since_news_ns(),
        )

    def _recorded_down(self) -> set[End]:
        """The links that were down when the last controller stopped, unless this is another lab."""
        recorded = self._journal.record("lab").get("id")
        if self.files.is_over(recorded) or self.files.lab_id not in (None, recorded):
            return set()
        return {(a, b) for a, b in self._journal.record("links").get("down", ())}

    def _inspect(self, dpid: int) -> None:
        """Take in a switch's ports, or hold them against the file."""
        switch = self.switches.connected[dpid]
        self.is_stale = True
        self.port_changes += 1
        if self.is_discovered:
            gone = self.survey.see_switch(dpid, switch.name, switch.ports)
            self.replaced_hosts.update(host.ip for host in gone)
            self.rebuild()
        elif not self.knows(dpid):
            self._differs(("switch", dpid), f"no switch has the dpid {dpid:#x} of {switch.name}")
        for end, port in self.ports.items():
            if end[0] == dpid:
                self._compare(end, port, switch.ports.get(end[1]))
                self._judge(self.links.at(end))

    def _compare(self, end: End, port: Port, state: PortState | None) -> None:
        queues = self.files.queues.get(state.mac) if state else None
        fact = None
        if not state and not self.is_discovered and self.files.lab_id is None:
            fact = f"{port.node} has no port {port.number}, which should lead to {port.peer}"
        elif queues and queues.rate_bps < port.rate_bps:
            rates = format_rate(queues.rate_bps), format_rate(port.rate_bps)
            fact = f"{port} is shaped to {rates[0]}, not {rates[1]}"
        self._differs(("link", end), fact)

    def _differs(self, subject: Hashable, fact: str | None) -> None:
        self._journal.warn(subject, fact and f"the network differs from its file: {fact}")

    def _is_taken(self, at: End, origin: End) -> bool:
        """Whether either port already has a link that works.

        A host can pass on a probe that it was sent, and that must not replace such a link.
        """
        links = self.links.at(at), self.links.at(origin)
        return any(link and len(link.ends) == 2 and link.is_proven for link in links)

    def _judge(self, link: Watched | None) -> None:
        """Decide whether a link works, and announce it if that has changed."""
        if link and self.links.judge(link, self._clock.now_ns()):
            self.is_stale = True
            port = self.ports[link.ends[0]]
            state = f"down: {link.fault}" if link.is_down else "up"
            kind = "link_down" if link.is_down else "link_up"
            self._journal.announce(kind, f"the link {port.node}–{port.peer} is {state}")

    def _probe(self, origins: list[Origin]) -> None:
        for origin in origins:
            self.switches.send(origin.end, self._probes.frame(origin, self._clock.now_ns()))

    def _since_news_ns(self) -> int:
        return self._clock.now_ns() - self._news_ns
