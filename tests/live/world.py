"""The engine on a model of the switches and of a disk, where anything can fail at any moment."""

from collections import deque
from concurrent.futures import Future

from rtchan.live.clock import Clock
from rtchan.live.engine import Engine
from rtchan.live.journal import Journal
from rtchan.live.restart import resumed
from rtchan.live.scheduling.deciding import FOREGROUND_UNITS
from rtchan.live.scheduling.jobs import Job
from rtchan.model.marking import CLASS_DSCPS
from rtchan.model.match import port_range
from rtchan.model.quantity import SECOND
from rtchan.openflow.layout import Layout
from rtchan.service.policy import Policy
from rtchan.store import codec
from rtchan.store.interface import Snapshot, StoreError, is_history
from tests.openflow.fabric import Fabric


class Crash(BaseException):
    """Nothing in the controller catches it, as nothing catches SIGKILL."""


class Disk:
    """A store that keeps only what its format carries."""

    def __init__(self):
        self.channels, self.ended, self.kept = {}, {}, {}
        self.next_number = 1
        self.is_full = False
        self.latest_events = []
        self.after_each_write = lambda: None

    def copy(self):
        copy = Disk()
        copy.channels, copy.ended, copy.kept = {**self.channels}, {**self.ended}, {**self.kept}
        copy.next_number = self.next_number
        return copy

    def load(self):
        return Snapshot(list(self.channels.values()), self.next_number, 0)

    def ended_channels(self, limit):
        return []

    def records(self, kind):
        return dict(self.kept)

    def put_record(self, kind, name, record):
        self._check()
        self.kept[name] = record
        self.after_each_write()

    def commit(self, channels, events, next_number):
        self._check()
        for channel in channels:
            self.channels[channel.id] = codec.decode(codec.encode(channel))
            if channel.status == "ended":
                self.ended[channel.id] = channel
            if is_history(channel):
                del self.channels[channel.id]
        self.next_number = next_number
        self.latest_events += events
        self.after_each_write()

    def _check(self):
        if self.is_full:
            raise StoreError("the disk is full")


class World:
    policy = Policy(advice=False)

    def __init__(self, network, disk=None, units_at_a_time=FOREGROUND_UNITS):
        """With a `disk`, no controller runs until `start`."""
        self.units_at_a_time = units_at_a_time
        self.network = network
        self.fabric = Fabric(network)
        self.switches = {n: self.fabric.switches[s.dpid] for n, s in network.switches.items()}
        self.disk = disk or Disk()
        self.after_each_write = lambda: None
        """To a switch or the disk."""
        self.fabric.after_each_change = self.disk.after_each_write = lambda: self.after_each_write()
        self.now_ns = 1000 * SECOND
        self.clock = Clock(0, lambda: self.now_ns, lambda: self.now_ns)
        self.cut, self.dead = set(), set()
        """Links, each as one of its ports, and switches."""
        if not disk:
            self.start()

    def remains(self):
        """A copy of all that would be left if the controller were killed now."""
        left = World(self.network, self.disk.copy(), self.units_at_a_time)
        left.now_ns, left.cut, left.dead = self.now_ns, {*self.cut}, {*self.dead}
        left.set_carriers(left.down)
        for name, switch in self.switches.items():
            copy = left.switches[name]
            copy.flows, copy.meters = {**switch.flows}, {**switch.meters}
            copy.groups, copy.flow_limit = {**switch.groups}, switch.flow_limit
        return left

    @property
    def service(self):
        return self.engine.service

    @property
    def down(self):
        ports = [*self.cut, *(port for name in self.dead for port in self.network.ports_of[name])]
        return frozenset(end for port in ports for end in (port.id, port.peer_id))

    def living(self):
        return [each for each in self.service.channels.values() if each.status != "ended"]

    def new_engine(self, disk):
        journal = Journal(disk, self.clock, 0)
        snapshot, layout = resumed(disk, self.now_ns), Layout(self.network, self.down)
        return Engine(layout, self.policy, snapshot, journal, self.clock), journal

    def start(self):
        for name in self.switches:
            self.disconnect(name)
        self.engine, self.journal = self.new_engine(self.disk)
        self.service.ledger.work.units_at_a_time = self.units_at_a_time
        self.connect_all()

    def disconnect(self, name):
        if connection := self.switches[name].connection:
            connection.close()

    def connect_all(self, audit=False):
        reconciler = self.engine.reconciler
        for name, switch in self.switches.items():
            if name not in self.dead and not reconciler.is_attached(switch.dpid):
                reconciler.audit(switch.connect(), fix=True)
            elif name not in self.dead and audit:
                reconciler.audit(switch.connection, fix=True)

    def set_carriers(self, down):
        switches = self.switches
        ends = {(switches[node].dpid, number) for node, number in down if node in switches}
        self.fabric.silent, self.fabric.no_carrier = ends, ends

    def tell_of_links(self):
        self.set_carriers(self.down)
        self.engine.set_layout(Layout(self.network, self.down))
        self.run(0)

    def submit(self, *decides, on_reply=lambda reply: None):
        jobs = deque(Job(decide, Future()) for decide in decides)
        replies = [job.reply for job in jobs]
        for reply in replies:
            reply.add_done_callback(on_reply)
        while not all(reply.done() for reply in replies):
            jobs.extendleft(reversed(self.engine.recall()))
            if jobs:
                self.engine.serve(jobs)
            else:
                self.run(max(0, self.engine.next_due_ns() - self.now_ns))
        self.run(0)
        return replies

    def change(self, decide):
        return self.submit(decide)[0].result().outcome

    def run(self, duration_ns):
        until_ns = self.now_ns + duration_ns
        for _ in range(10_000):
            due_ns = self.engine.next_due_ns()
            if due_ns is None or due_ns > max(until_ns, self.now_ns):
                break
            self.now_ns = max(self.now_ns, due_ns)
            self.engine.advance()
            if (
                back_ns := self.engine._deciding.next_due_ns()
            ) is not None and back_ns <= self.now_ns:
                break
        else:
            raise AssertionError("the controller never comes to rest")
        self.now_ns = max(self.now_ns, until_ns)
        self.engine.report_failures()
        self.engine.save()

    def send(self, channel):
        """For each host that a packet of the channel reaches: its ports and classes.

        The packet has the last port of a range, which tests keep free of narrower matches.
        """
        request = channel.request
        to = channel.group or request.destinations[0].host
        names = {switch.dpid: name for name, switch in self.switches.items()}
        found = {}
        port, source_port = (min(port_range(ports)[-1], 40_000) for ports in request.match[1:])
        sent = self.fabric.udp(request.source, to, port, udp_src=source_port)
        for host, fields, legs, meters in sent:
            assert host not in found, "a duplicate"
            if len(meters) == 1 and fields["eth_src"] == self.network.hosts[request.source].mac:
                found[host] = [((names[leg.end[0]], leg.end[1]), _class_of(leg)) for leg in legs]
        return found


def _class_of(leg):
    return CLASS_DSCPS.index(leg.fields["ip_dscp"])
