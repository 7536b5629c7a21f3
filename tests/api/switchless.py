"""The real API, service and store in a process of their own, with no switches behind them.

Run as `python -m tests.api.switchless NETWORK`. Each host's datagrams come in on a loopback port
of its own, as they would on a switch port. What needs switches is tested in tests/lab/.
"""

import eventlet

if __name__ == "__main__":
    eventlet.monkey_patch()

import json
import os
import socket
import sys
import time

from eventlet.hubs import trampoline

from rtchan.api import dispatch, server
from rtchan.formats.network.files import load_network
from rtchan.formats.settings import load_settings
from rtchan.live.clock import Clock
from rtchan.live.journal import Journal
from rtchan.live.readings import Health
from rtchan.model.drain_target import drain_target_of
from rtchan.service.service import Service
from rtchan.store.sqlite import SqliteStore

IN_BAND_HOSTS = 5


class Switchless:
    def __init__(self, network, store):
        self.store, self.network = store, network
        self.service, self.clock = Service(network), Clock()
        self.ledger, self.host, self.now_ns = self.service.ledger, network.host, self.clock.now_ns
        self.journal = Journal(store, self.clock, 0)
        self.waiting_for, self.own_routers = None, {}
        self.copy_of_service = self.service.copy
        for name in ("request", "release", "modify", "join", "leave", "refresh"):
            setattr(self, name, self._changing(getattr(self.service, name)))

    def _changing(self, decide):
        def change(*arguments, on_copy=None, **options):
            if on_copy:
                return on_copy.request(*arguments, self.now_ns(), **options)
            eventlet.sleep(0.001)  # other calls get their turn, as while switches confirm
            decision = decide(*arguments, self.now_ns(), **options)
            self.journal.write(decision.steps, self.service.next_number)
            return decision

        return change

    def keep_time(self):
        while True:
            self.journal.write(self.service.advance(self.now_ns()), self.service.next_number)
            eventlet.sleep(0.02)

    def channel(self, channel_id):
        return self.store.ended_channel(channel_id) or self.service.channel(channel_id)

    def channels(self, source=None):
        running = (each for each in self.service.channels.values() if each.status != "ended")
        return [each for each in running if source in (None, each.request.source)]

    def health(self):
        return Health(self.waiting_for, frozenset(self.network.switches), self.ledger.down, ())

    def to_wall_ns(self, at_ns):
        return at_ns

    from_wall_ns = to_wall_ns

    def events(self, after=None, *, limit=100, channel_id=None, wait_s=0):
        until_s = time.monotonic() + wait_s
        while not (found := self.store.events(after, limit, channel_id)):
            if time.monotonic() >= until_s:
                break
            eventlet.sleep(0.02)
        return found

    def channel_counters(self, channel_id=None):
        return {}

    def port_counters(self):
        return {}

    def audit(self, *, fix):
        return []

    drained = ()

    def drain(self, names):
        self.drained = (*self.drained, drain_target_of(self.network, names))
        return [], {}

    def undrain(self, names):
        self.drained = tuple(set(self.drained) - {drain_target_of(self.network, names)})

    def obey(self, order):
        self.waiting_for = order.get("waiting_for")
        if "down" in order:
            ports = self.network.ports.values()
            down = [port.id for port in ports if {port.node, port.peer} == set(order["down"])]
            self.journal.write(self.service.set_down(down, self.now_ns()), self.service.next_number)


def relay(api, host, port):
    def answer(datagram, sender):
        port.sendto(api.answer(host, datagram), sender)

    while True:
        eventlet.spawn(answer, *port.recvfrom(65536))


def main():
    settings = load_settings()
    server.ARRIVAL_S = float(os.environ.get("TEST_ARRIVAL_S", server.ARRIVAL_S))
    dispatch.CALLS_PER_SECOND = int(os.environ.get("TEST_CALLS_PER_SECOND", 10**6))
    controller = Switchless(load_network(sys.argv[1]), SqliteStore(settings.make_state_folder()))
    api, ports = server.serve(controller, settings), {}
    for host in list(controller.network.hosts)[:IN_BAND_HOSTS]:
        port = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        port.bind(("127.0.0.1", 0))
        ports[host] = port.getsockname()[1]
        eventlet.spawn(relay, api, host, port)
    eventlet.spawn(controller.keep_time)
    print(json.dumps({"url": api.url, "ports": ports}), flush=True)
    while True:
        trampoline(0, read=True)
        if not (line := sys.stdin.readline()):
            return
        controller.obey(json.loads(line))
        print("done", flush=True)


if __name__ == "__main__":
    main()
