"""What `ryu-manager rtchan.app` loads. It only wires Ryu's events to the controller and the API."""

import gc
import logging
import threading
from typing import Any

from rtchan.api.inband import refusal_of
from rtchan.api.ryu_neighbours import EventChannel, EventReady, Neighbours
from rtchan.api.server import serve
from rtchan.api.tls import tls_context
from rtchan.formats.settings import NAMES, load_settings
from rtchan.lab.queue_check import QueueCheck
from rtchan.live.cluster.member import Member
from rtchan.live.controller import Controller
from rtchan.live.listener import Datagram
from rtchan.live.network_files import NetworkFiles
from rtchan.model.errors import InputError
from rtchan.openflow import encoding, framework
from rtchan.openflow.listening import listen_alone
from rtchan.openflow.switches import Connected, PortState
from rtchan.store.etcd.client import parse_address
from rtchan.store.etcd.store import EtcdStore
from rtchan.store.sqlite import SqliteStore

_events = framework.module("controller.ofp_event")
_handler = framework.module("controller.handler")
_ofp = framework.module("ofproto.ofproto_v1_3")


class Rtchan(framework.app_class()):  # type: ignore[misc]
    """The Ryu application. It opens the store, starts the controller and passes events to it."""

    OFP_VERSIONS = (encoding.VERSION,)
    _EVENTS = (EventChannel, EventReady)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # The collector's pauses delay every reply: spare it the libraries, and run it less often.
        gc.freeze()
        gc.set_threshold(20_000)
        settings = load_settings(framework.config_section("rtchan", NAMES))
        NetworkFiles(settings)  # these two find bad input before a store is made or contacted
        tls_context(settings)
        if settings.store:
            settings.make_state_folder()
            shared = EtcdStore(parse_address(settings.store), framework.in_real_thread)
            listen_alone()
            self._controller: Controller = Member(shared, settings)
        else:
            store = SqliteStore(settings.make_state_folder())
            listen_alone()
            self._controller = Controller(store, settings)
        self._api = serve(self._controller, settings)
        self.neighbours = Neighbours(self, self._api.dispatcher)
        self._queue_check = QueueCheck(settings)
        self._listener = self._controller.listener
        self._switches: dict[Any, Connected] = {}
        framework.intercept(encoding.VERSION, self._take_answer)
        logging.getLogger("rtchan").info("rtchan: the state is in %s", settings.state)

    def start(self) -> None:
        super().start()
        self._controller.start()
        self._controller.watch_queues(self._queue_check)
        self.neighbours.start()
        framework.warn_of_other_framework()

    def register_observer(self, event_class: type, name: str, states: Any = None) -> None:
        super().register_observer(event_class, name, states)
        self.neighbours.add_listener(name)

    def close(self) -> None:
        self.neighbours.close()
        self._api.close()
        self._controller.stop()

    def _take_answer(self, datapath: Any, kind: int, xid: int, message: bytes) -> bool:
        switch = self._switches.get(datapath)
        return switch is not None and switch.connection.receive(kind, xid, message)

    @framework.handles(_events.EventOFPHello, _handler.HANDSHAKE_DISPATCHER)
    def _hello(self, event: Any) -> None:
        hello = event.msg
        bitmaps = getattr(hello, "elements", ())  # none before OpenFlow 1.3
        listed = [version for bitmap in bitmaps for version in bitmap.versions]
        self._listener.hello(hello.datapath.address[0], hello.version, listed)

    @framework.handles(
        _events.EventOFPStateChange, _handler.MAIN_DISPATCHER, _handler.DEAD_DISPATCHER
    )
    def _state_change(self, event: Any) -> None:
        datapath = event.datapath
        if event.state == _handler.MAIN_DISPATCHER:
            datapath.xid = 0
            connection = self._controller.connection(
                datapath.id, datapath.send, lambda: framework.hang_up(datapath)
            )
            local = datapath.ports.get(_ofp.OFPP_LOCAL)
            switch = self._switches[datapath] = Connected(
                connection,
                local.name.decode(errors="replace") if local else f"dpid-{datapath.id:x}",
                {
                    at: _state(port)
                    for at, port in datapath.ports.items()
                    if at <= encoding.MAX_PORT
                },
            )
            self._listener.switch_connected(switch)
        elif datapath in self._switches:
            self._listener.switch_lost(self._switches.pop(datapath).connection)

    @framework.handles(_events.EventOFPPortStatus, _handler.MAIN_DISPATCHER)
    def _port_status(self, event: Any) -> None:
        switch, port = self._switches.get(event.msg.datapath), event.msg.desc
        if switch and port.port_no <= encoding.MAX_PORT:
            state = None if event.msg.reason == _ofp.OFPPR_DELETE else _state(port)
            self._listener.port_changed(switch, port.port_no, state)

    @framework.handles(_events.EventOFPPacketIn, _handler.MAIN_DISPATCHER)
    def _packet_in(self, event: Any) -> None:
        message = event.msg
        if switch := self._switches.get(message.datapath):
            number, frame = message.match["in_port"], bytes(message.data)
            if datagram := self._listener.packet_in(switch.connection, number, frame):
                threading.Thread(target=self._answer, args=(datagram,), daemon=True).start()

    def _answer(self, datagram: Datagram) -> None:
        """In a thread, since this blocks and Ryu would deliver no event meanwhile."""
        with self._listener.answering(datagram) as send:
            try:
                host = self._listener.asker(datagram)
            except InputError as error:
                send(refusal_of(datagram.payload, error))
            else:
                send(self._api.answer(host, datagram.payload))


def _state(port: Any) -> PortState:
    return PortState.of(port.hw_addr, port.config, port.state, port.curr_speed)
