"""Best effort that keeps the channels' links busy during a worst-case probe.

It is TCP, which takes whatever the channels leave and wastes none of the emulator's time on packets
that are dropped. It runs in a process of its own, so that it never holds the probe's sender up.
"""

import contextlib
import multiprocessing
import os
import selectors
import socket
from collections.abc import Iterator, Mapping, Sequence

from rtchan.lab.kernel import socket_in
from rtchan.lab.probe.flows import Claims
from rtchan.lab.probe.testbed import Testbed
from rtchan.lab.processes import wait_until
from rtchan.model.match import Match
from rtchan.protocol.shapes import ChannelJson, NetworkJson

MAX_FLOWS = 64

_CROSSINGS_PER_SECOND = 12_000
_PORTS_THAT_HALVE = 40
"""A userspace switch keeps CPU for the channels if the flood's segments cross a switch this often
in all. It polls every port, so with this many ports it can take only half as much."""
_SO_MAX_PACING_RATE = 47
_CONNECT_S = 3
_TRIAL_BYTES = 3000
_CHUNK = bytes(1 << 17)

Pair = tuple[str, str]


def flood_pairs(
    channels: Sequence[ChannelJson], claims: Claims, addresses: Mapping[str, str]
) -> list[Pair]:
    """Addresses between which to flood, so as to cross the ports that the channels cross.

    That is between a channel's own ends. If a channel takes all TCP between those, the flood goes
    from the source to another host, and from another host to the destination.
    """
    pairs: dict[Pair, None] = {}
    crossed: set[tuple[str, int]] = set()
    for channel in channels:
        ports = {(hop["from"], hop["port"]) for hop in channel["hops"]}
        if ports <= crossed:
            continue
        crossed |= ports
        source = addresses[channel["source"]]
        for destination in map(addresses.__getitem__, channel["destinations"]):
            others = [other for other in addresses.values() if other not in (source, destination)]
            for choices in (
                [(source, other) for other in (destination, *others)],
                [(other, destination) for other in (source, *others)],
            ):
                if free := next((it for it in choices if claims.best_effort(it, "tcp")), None):
                    pairs[free] = None
    return list(pairs)[:MAX_FLOWS]


def bearable_bps(network: NetworkJson, channels: Sequence[ChannelJson]) -> int:
    """How much flood in all a userspace switch can forward."""
    switches = max(len(channel["hops"]) - len(channel["destinations"]) for channel in channels)
    per_second = _CROSSINGS_PER_SECOND / switches / (1 + len(network["ports"]) / _PORTS_THAT_HALVE)
    return round(per_second * 8 * network["max_frame_bytes"])


@contextlib.contextmanager
def flooding(
    testbed: Testbed, pairs: Sequence[Pair], claims: Claims, each_bps: int | None
) -> Iterator[int]:
    """Flood between the pairs while the block runs. Yields how many flows got through.

    A busy link may starve some of them later.
    """
    with contextlib.ExitStack() as stack:
        flows = []
        for pair in pairs:
            with contextlib.suppress(OSError):
                flows.append(_connected(stack, testbed, pair, claims))
        for sender, _ in flows if each_bps else ():
            bytes_per_s = min((each_bps or 0) // 8, 2**31 - 1)
            sender.setsockopt(socket.SOL_SOCKET, _SO_MAX_PACING_RATE, bytes_per_s)
        context = multiprocessing.get_context("fork")
        received = context.RawArray("q", len(flows))
        process = context.Process(target=_pump, args=(flows, received, os.getpid()), daemon=True)
        process.start()
        try:
            wait_until(lambda: all(received), _CONNECT_S)
            yield len(flows)
        finally:
            process.kill()
            process.join()


def _connected(
    stack: contextlib.ExitStack, testbed: Testbed, pair: Pair, claims: Claims
) -> tuple[socket.socket, socket.socket]:
    """The sending and receiving sockets of a TCP connection that falls into no channel."""

    def bound(address: str, port: int = 0) -> socket.socket:
        endpoint = stack.enter_context(socket_in(testbed.pid_at(address), kind=socket.SOCK_STREAM))
        endpoint.settimeout(_CONNECT_S)
        endpoint.bind((address, port))
        return endpoint

    sender, listener = map(bound, pair)
    if claims.takes(pair, Match("tcp", listener.getsockname()[1], sender.getsockname()[1])):
        free = claims.best_effort(pair, "tcp")
        assert free, "the pair was chosen for that"
        sender, listener = map(bound, pair, (free.source_port, free.port))
    listener.listen()
    sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")  # it fills queues
    sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, bytes([1, 0, 0, 0, 0, 0, 0, 0]))
    sender.connect(listener.getsockname())
    receiver = stack.enter_context(listener.accept()[0])
    receiver.settimeout(_CONNECT_S)
    sender.sendall(_CHUNK[:_TRIAL_BYTES])  # a handshake passes where full segments may not
    receiver.recv(1)
    return sender, receiver


def _pump(
    flows: Sequence[tuple[socket.socket, socket.socket]], received: list[int], parent_pid: int
) -> None:
    """Keep every flow sending until the parent process is gone, and count the bytes received."""
    os.nice(10)
    with selectors.DefaultSelector() as selector, contextlib.suppress(KeyboardInterrupt):
        for index, (sender, receiver) in enumerate(flows):
            for endpoint, event in (
                (sender, selectors.EVENT_WRITE),
                (receiver, selectors.EVENT_READ),
            ):
                endpoint.setblocking(False)
                selector.register(endpoint, event, index)
        while os.getppid() == parent_pid:
            for key, event in selector.select(0.2):
                sender, receiver = flows[key.data]
                try:
                    if event & selectors.EVENT_WRITE:
                        sender.send(_CHUNK)
                    else:
                        received[key.data] += len(receiver.recv(len(_CHUNK)))
                except BlockingIOError:
                    continue
                except OSError:
                    selector.unregister(key.fileobj)
