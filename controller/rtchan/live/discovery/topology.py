"""Which network is in force, and which parts of it work: from its file, or else by discovery."""

from collections.abc import Collection, Hashable

from rtchan.formats.queues import Fault
from rtchan.live.clock import Clock
from rtchan.live.discovery.abilities import KnownAbilities
from rtchan.live.discovery.channel_ends import ChannelEnds
from rtchan.live.discovery.edges import EdgePorts, islands
from rtchan.live.discovery.learnt import learnt_from, needing_rules
from rtchan.live.discovery.link_counts import LinkCounts
from rtchan.live.discovery.links import LinkWatch, Watched
from rtchan.live.discovery.probes import Origin, Probes
from rtchan.live.discovery.readiness import SWITCH_PATIENCE_NS, SWITCH_WORDS, Progress, some
from rtchan.live.discovery.stations import Stations, record_of
from rtchan.live.discovery.survey import Survey
from rtchan.live.journal import Journal
from rtchan.live.network_files import NetworkFiles
from rtchan.model.network import Host, Network, Port
from rtchan.model.quantity import format_rate
from rtchan.openflow.layout import Layout, Learnt
from rtchan.openflow.switches import Connected, End, PortState, Switches

_SPARE_PROBE_ROUNDS = 8


class Topology:
    """What is known of the network: its nodes and links, and which of them work.

    It changes nothing itself. It sets `is_stale`, and the worker then asks for the `layout`.
    """

    def __init__(self, files: NetworkFiles, journal: Journal, clock: Clock) -> None:
        self.switches = Switches(clock.now_ns)
        self.links = LinkWatch(self.switches, self._has_queues)
        self.files = files
        self.survey = Survey(None if files.network else journal.record("survey"))
        self.stations = Stations(clock.now_ns, journal.record("stations"))
        self.edges = EdgePorts()
        self.abilities = KnownAbilities(journal)
        self.channel_ends = ChannelEnds()
        self.is_stale = False
        """Whether `layout` would give something new."""
        self.replaced_hosts: set[str] = set()
        """Those of an earlier network, whose channels are to end."""
        self.network = Network("none", {}, {}, ())
        self.ports: dict[End, Port] = {}
        self.hosts_by_ip: dict[str, Host] = {}
        self.hosts_by_mac: dict[str, Host] = {}
        self.queue_faults: dict[str, Fault] = {}
        """By hardware address, the ports that differ from what `queues.json` says of them."""
        self.port_changes = 0
        """Rises whenever a port may have been set up anew."""
        self._journal, self._clock = journal, clock
        self._probes = Probes()
        self._counts = LinkCounts(self.switches, self.links)
        self._islands: dict[int, int] | None = None
        self._names: dict[int, str] = {}
        self._news_ns = clock.now_ns()
        self._is_settled = False
        self._down_before = self._recorded_down()
        self.rebuild()

    @property
    def is_discovered(self) -> bool:
        return self.files.network is None

    def layout(self) -> Layout:
        """The network and its state, as the rules need them.

        This also stores what a later controller needs to know of them.
        """
        self.is_stale = False
        network = self.network
        down_ends = sorted(link.ends[0] for link in self.links if link.is_down)
        self._journal.keep("links", {"down": [list(end) for end in down_ends]})
        self._journal.keep("survey", self.survey.record())
        self.abilities.keep()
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
            frozenset(
                (self._names[dpid], number)
                for dpid, number in self.edges.looped
                if dpid in self._names
            ),
            self.is_discovered,
            self._learnt(),
        )

    def rebuild(self) -> None:
        """Make the network anew, after its file or what was discovered has changed."""
        network = self.files.network or self.survey.network(self.files.queues)
        network = self.abilities.applied_to(network)
        if network != self.network:
            self.network, self._islands = network, None
            self._names = {switch.dpid: name for name, switch in network.switches.items()}
            self.switches.described = {it.dpid: it for it in network.switches.values()}
            self.hosts_by_mac = {host.mac: host for host in network.hosts.values()}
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
        self.stations = Stations(self._clock.now_ns, self._journal.record("stations"))
        self.abilities.recall()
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
        self._journal.announce("switch_connected", f"switch {self.name(dpid)} is connected")

    def report_on(self, dpid: int) -> None:
        """Take in what a switch's examination has found, and say what the switch lacks."""
        found, described = self.abilities.of(dpid), self.switches.described.get(dpid)
        if described and described.abilities != found:
            self.rebuild()
        if lacks := found.lacks():
            self._journal.announce("warning", f"switch {self.name(dpid)}: {'; '.join(lacks)}")

    def disconnect(self, dpid: int) -> None:
        del self.switches.connected[dpid]
        self._is_settled &= bool(self.switches.connected)
        detail = f"switch {self.name(dpid)} has lost its control connection"
        self._journal.announce("switch_lost", detail)

    def set_port(self, end: End, state: PortState | None) -> None:
        """Take in a switch's report on a port. A state of None means that the port is gone."""
        switch = self.switches.connected[end[0]]
        switch.port_reports += 1
        before = switch.ports.pop(end[1], None)
        if state:
            switch.ports[end[1]] = state
        if not (state and state.has_carrier):
            self.edges.unplugged.add(end)
            self.is_stale |= self.stations.forget_at(end)
        elif not (before and before.has_carrier):
            self.edges.put_on_trial(end)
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
        for end in self.spare_ends():
            if end[0] in dpids:
                self.look_for_loop(end)

    def look_for_loop(self, end: End, *others: End) -> None:
        """Probe these ports, and learn no station at `end` until the probes have had their time."""
        self.edges.put_on_trial(end)
        self._probe([Origin(each, bounce=False) for each in (end, *others)])

    def next_round(self) -> None:
        """Judge every link, and send the probes that are due. Call this every `ROUND_NS`."""
        self.read_files()
        for end in self.edges.next_round():
            self._journal.warn(("loop", end), None)
            self.is_stale = True
        self._counts.next_round()
        for link in self.links:
            self._judge(link)
        doubted = {end[0] for link in self.links if link.misses for end in link.ends}
        self._probe(self.links.next_round())
        for dpid in doubted:
            if (switch := self.switches.connected.get(dpid)) and switch.is_responsive:
                switch.roll_call = switch.connection.send([])
        if self.edges.round % _SPARE_PROBE_ROUNDS == 0 or not self._is_settled:
            ends = {*self.spare_ends(), *self.edges.looped}
            self._probe([Origin(end, bounce=False) for end in sorted(ends)])

    def hear_probe(self, at: End, payload: bytes) -> None:
        """A probe has come in at a port. It shows that a link works, or reveals a new one."""
        origin = self._probes.origin(payload, self._clock.now_ns())
        if not origin:
            return
        if link := self.links.hear(origin, at):
            self._journal.warn(("port", at), None)
            self.edges.unplugged.difference_update(link.ends)
            self._judge(link)
        elif origin.bounce or origin.end == at:
            return
        elif origin.end[0] == at[0]:
            self._shut_loop(at, origin.end)
        elif not self.is_discovered:
            self.differs(at, f"leads to {self.name(origin.end[0])} port {origin.end[1]}")
            self._shut_loop(at, origin.end)
        elif origin.end[0] in self.survey.switches and not self._is_taken(at, origin.end):
            for end in (at, origin.end):
                self.stations.forget_at(end)
            self.survey.see_cable(at, origin.end)
            self._news_ns = self._clock.now_ns()
            self.rebuild()
            self._probe([Origin(at, bounce=False), origin])

    def island_of(self, dpid: int) -> int:
        """A number that two switches share if working links join them."""
        if self._islands is None:
            working = (it.ends for it in self.links if len(it.ends) == 2 and not it.is_down)
            self._islands = islands(working)
        return self._islands.get(dpid, dpid)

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
                "warning", f"serving requests, but {some(missing, SWITCH_WORDS)} not connected"
            )

    def name(self, dpid: int) -> str:
        return self._names.get(dpid) or f"{dpid:#x}"

    def knows(self, dpid: int) -> bool:
        return dpid in self._names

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
        for station in self.stations:
            state = switch.ports.get(station.end[1]) if station.end[0] == dpid else None
            if station.end[0] == dpid and not (state and state.mac == station.port_mac):
                self.stations.forget(station)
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
            fact = f"switch {port.node} has no port {port.number}, which should lead to {port.peer}"
        elif queues and queues.rate_bps < port.rate_bps:
            rates = format_rate(queues.rate_bps), format_rate(port.rate_bps)
            fact = f"{port} is shaped to {rates[0]}, not {rates[1]}"
        self._differs(("link", end), fact)

    def _differs(self, subject: Hashable, fact: str | None) -> None:
        self._journal.warn(subject, fact and f"the network differs from its file: {fact}")

    def _learnt(self) -> Learnt:
        """The stations that need rules beside those of the hosts. They are stored as well."""
        needy = needing_rules(self.stations, self.network)
        self._journal.keep("stations", record_of([station for station, _ in needy.values()]))
        places = {mac: place for mac, (_, place) in needy.items()}
        protected = self.channel_ends.hosts if places and self.is_discovered else self.network.hosts
        return learnt_from(self.stations, places, self.network, protected)

    def _shut_loop(self, one: End, other: End) -> None:
        """A probe has gone from one port to another by a way that is not used. Shut one of them.

        The port of a protected host is never shut, or another could do that by passing on a probe.
        """
        ends = [end for end in (one, other) if end not in self.ports]
        if not ends and self.is_discovered and self.host_at(one) and self.host_at(other):
            ends = [
                it for it in (one, other) if self.survey.hosts[it].ip not in self.channel_ends.hosts
            ]
        if ends and self.edges.shut(end := max(ends)):
            if end in self.ports:
                self.survey.vacate([end])
                self.rebuild()
            self.stations.forget_at(end)
            self.is_stale = True
            if one[0] == other[0]:
                self._journal.warn(
                    ("loop", end),
                    f"ports {min(one[1], other[1])} and {max(one[1], other[1])} of switch"
                    f" {self.name(end[0])} are joined in a loop, so port {end[1]} is not used",
                )

    def _has_queues(self, end: End) -> bool:
        state = self.switches.port(end)
        return bool(state and state.mac in self.files.queues and state.mac not in self.queue_faults)

    def _is_taken(self, at: End, origin: End) -> bool:
        """Whether either port already has a link that works.

        A host can pass on a probe that it was sent, and that must not replace such a link.
        """
        links = self.links.at(at), self.links.at(origin)
        return any(link and len(link.ends) == 2 and link.is_proven for link in links)

    def _judge(self, link: Watched | None) -> None:
        """Decide whether a link works, and announce it if that has changed."""
        if link and self.links.judge(link, self._clock.now_ns()):
            self.is_stale, self._islands = True, None
            port = self.ports[link.ends[0]]
            state = f"down: {link.fault}" if link.is_down else "up"
            kind = "link_down" if link.is_down else "link_up"
            self._journal.announce(kind, f"the link {port.node}–{port.peer} is {state}")

    def _probe(self, origins: list[Origin]) -> None:
        for origin in origins:
            self.switches.send(origin.end, self._probes.frame(origin, self._clock.now_ns()))

    def _since_news_ns(self) -> int:
        return self._clock.now_ns() - self._news_ns
