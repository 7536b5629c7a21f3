"""The live controller's parts on a model of the switches with a clock that tests turn."""

from concurrent.futures import Future

from rtchan.formats.network.files import document_text, network_document
from rtchan.formats.settings import Settings
from rtchan.live.clock import Clock
from rtchan.live.discovery.links import ROUND_NS
from rtchan.live.discovery.topology import Topology
from rtchan.live.engine import Engine
from rtchan.live.journal import Journal
from rtchan.live.listener import Listener
from rtchan.live.network_files import NetworkFiles
from rtchan.live.restart import resumed
from rtchan.live.scheduling.jobs import Job
from rtchan.live.worker import Worker
from rtchan.model.match import Match
from rtchan.model.quantity import MS, SECOND
from rtchan.openflow.switches import Connected, PortState
from rtchan.service.policy import Policy
from rtchan.store.sqlite import SqliteStore
from tests.networks import MBPS, request_of
from tests.openflow.fabric import Fabric

_EPOCH_NS = 1_800_000_000 * SECOND


def wish(source, destinations, rate_bps=MBPS, deadline_ns=200 * MS, port=5001, **fields):
    fields.setdefault("match", Match("udp", port))
    return request_of(source, destinations, rate_bps, deadline_ns, **fields)


class Rig:
    def __init__(self, folder, network, *, described=True, connect=True):
        """`described` is the network of the file, if that differs; False means no file."""
        self.fabric = Fabric(network)
        self.names = {switch.dpid: name for name, switch in network.switches.items()}
        self.dpids = {name: dpid for dpid, name in self.names.items()}
        self.elapsed_ns = 0
        self.no_carrier = self.fabric.no_carrier
        self.datagrams = []
        """What hosts have asked the controller."""
        self.file = folder / "network.yaml"
        if described:
            self.describe(network if described is True else described)
        self.settings = Settings(folder, str(self.file) if described else None)
        self.store = None
        self.start(connect=connect)

    def describe(self, network):
        self.file.with_suffix(".new").write_text(document_text(network_document(network)))
        self.file.with_suffix(".new").replace(self.file)

    def start(self, connect=True):
        """As after a crash, if it was running."""
        if self.store:
            self.store.close()
        for switch in self.fabric.switches.values():
            if switch.connection:
                switch.connection.close()
        self.store = SqliteStore(self.settings.state)
        self.clock = clock = Clock(0, lambda: self.elapsed_ns, self._wall_ns)
        snapshot = resumed(self.store, clock.now_ns())
        self.journal = Journal(self.store, clock, snapshot.last_event_number)
        self.topology = Topology(NetworkFiles(self.settings), self.journal, clock)
        self.engine = Engine(self.topology.layout(), Policy(), snapshot, self.journal, clock)
        self.worker = Worker(self.engine, self.topology, self.journal, clock)
        self.listener = Listener(self.topology, self.worker, self.journal)
        self.topology.is_stale = True
        if connect:
            for name in self.dpids:
                self.connect(name)
            self.run(SECOND)

    def switch(self, name):
        return self.fabric.switches[self.dpids[name]]

    def connect(self, name):
        switch = self.switch(name)
        ports = {end[1]: self._port(end) for end in self.fabric.peers if end[0] == switch.dpid}
        self.listener.take_on(Connected(switch.connect(), name, ports))

    def disconnect(self, name):
        self.listener.switch_lost(self.switch(name).connection)

    def ends(self, one, other):
        """The switch ports of the link between two nodes."""
        return [
            end
            for end, peer in self.fabric.peers.items()
            if {self.names[end[0]], peer if peer in self.fabric.hosts else self.names[peer[0]]}
            == {one, other}
        ]

    def set_carrier(self, ends, up):
        for ports in (self.no_carrier, self.fabric.silent):
            (ports.difference_update if up else ports.update)(ends)
        for end in ends:
            if switch := self.topology.switches.connected.get(end[0]):
                self.listener.port_changed(switch, end[1], self._port(end))
        self.settle()

    def submit(self, decide, owner=""):
        self.worker.jobs.append(job := Job(decide, Future(), owner))
        return job.reply

    def change(self, decide):
        reply = self.submit(decide)
        self.settle()
        while not reply.done():
            self.run(10 * MS)
        return reply.result(0).outcome

    def request(self, *terms, **fields):
        return self.change(lambda service, now_ns: service.request(wish(*terms, **fields), now_ns))

    def release(self, channel):
        return self.change(lambda service, now_ns: service.release(channel.id, now_ns))

    def shown(self, channel):
        """As a user would see it now; None once it has ended."""
        now = self.engine.confirmed.get(channel.id)
        return now and self.engine.confirmed.with_fault(now)

    def settle(self):
        """Do all that needs no time to pass."""
        while True:
            while self.fabric.packet_ins:
                dpid, number, frame = self.fabric.packet_ins.popleft()
                connection = self.fabric.switches[dpid].connection
                if datagram := self.listener.packet_in(connection, number, frame):
                    self.datagrams.append(datagram)
            self.worker.turn()
            if not (self.fabric.packet_ins or self.worker.jobs or self.topology.is_stale):
                return

    def run(self, duration_ns):
        until_ns = self.elapsed_ns + duration_ns
        self.settle()
        while self.elapsed_ns < until_ns:
            round_ns = (self.elapsed_ns // ROUND_NS + 1) * ROUND_NS
            due_ns = (self.engine.next_due_ns() or 2 * _EPOCH_NS) - _EPOCH_NS
            self.elapsed_ns = max(self.elapsed_ns, min(until_ns, round_ns, due_ns))
            if self.elapsed_ns == round_ns:
                self.worker.next_round()
            self.settle()

    def tables(self):
        return {
            dpid: ({key: flow.tail for key, flow in it.flows.items()}, {**it.meters}, {**it.groups})
            for dpid, it in self.fabric.switches.items()
        }

    def changes(self):
        return sum(switch.changes for switch in self.fabric.switches.values())

    def route(self, delivery):
        return [self.names[leg.end[0]] for leg in delivery.legs]

    @property
    def warnings(self):
        return list(self.journal.warnings.values())

    def _port(self, end):
        return PortState(self.fabric.port_mac(end), end not in self.no_carrier, 10**10)

    def _wall_ns(self):
        return _EPOCH_NS + self.elapsed_ns
