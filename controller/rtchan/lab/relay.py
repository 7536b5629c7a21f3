"""Joins the switches, in their own network namespace, to a controller on the machine's loopback.

Two Open vSwitch daemons in one namespace take each other's datapath, so the lab's has its own.
That also keeps every interface of the lab off the machine.
"""

import contextlib
import socket
import threading

from rtchan.lab.kernel import socket_in

OPENFLOW_ADDRESS = ("127.0.0.1", 6653)


def openflow_address(index: int) -> tuple[str, int]:
    """Where the controller with this index listens for switches."""
    return OPENFLOW_ADDRESS[0], OPENFLOW_ADDRESS[1] + index


def start_relay(switches_pid: int, index: int = 0) -> None:
    """Pass the switches' connections on to one controller, in threads, until this process ends."""
    listener = socket_in(switches_pid, socket.AF_INET, socket.SOCK_STREAM)
    listener.bind(openflow_address(index))
    listener.listen(socket.SOMAXCONN)
    threading.Thread(target=_accept, args=(listener,), daemon=True).start()


def _accept(listener: socket.socket) -> None:
    while True:
        switch, _ = listener.accept()
        threading.Thread(target=_join, args=(switch,), daemon=True).start()


def _join(switch: socket.socket) -> None:
    with (
        switch,
        contextlib.suppress(OSError),  # no controller: the switch tries again
        socket.create_connection(switch.getsockname()) as controller,
    ):
        for end in (switch, controller):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        back = threading.Thread(target=_copy, args=(controller, switch), daemon=True)
        back.start()
        _copy(switch, controller)
        back.join()


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with contextlib.suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)
    for end in (source, sink):
        with contextlib.suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
