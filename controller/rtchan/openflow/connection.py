"""One switch's control connection: batches of messages go out, and a barrier confirms each."""

import struct
import threading
import time
from collections.abc import Callable, Sequence

from rtchan.openflow import encoding
from rtchan.openflow.encoding import Message

ANSWER_TIMEOUT_S = 5.0
"""A switch that owes an answer and says nothing for so long has its connection closed."""

_TOO_LONG = "a rule there has more outputs than one OpenFlow message holds"
_HEADER = struct.Struct("!BBHI")
_OWN_XIDS = range(2**31, 2**32 - 2**24)
"""Ryu numbers other applications' messages upwards from 0."""


class Exchange:
    """The answers to one batch, by each message's place in it."""

    def __init__(self, xids: range) -> None:
        self.xids = xids
        self.errors: dict[int, str] = {}
        self.parts: dict[int, list[bytes]] = {}
        self.confirmed = False
        self.done = threading.Event()

    def reply(self, index: int) -> bytes:
        return b"".join(self.parts.get(index, ()))


class Connection:
    def __init__(
        self, dpid: int, write: Callable[[bytes], object], hang_up: Callable[[], None]
    ) -> None:
        self.dpid = dpid
        self.is_open = True
        self._write = write
        self._hang_up = hang_up
        self._next_xid = _OWN_XIDS.start
        self._open: list[Exchange] = []
        self._answers = 0

    def post(self, message: Message) -> None:
        """Send, and expect no answer."""
        if self.is_open:
            self._write(_encoded(message, 0))

    def send(self, messages: Sequence[Message]) -> Exchange:
        """A message that is too long is not sent, and has an error like one that was refused."""
        first = self._next_xid if self._next_xid in _OWN_XIDS else _OWN_XIDS.start
        self._next_xid = first + len(messages) + 1
        exchange = Exchange(range(first, self._next_xid))
        if not self.is_open:
            exchange.done.set()
            return exchange
        batch = []
        for index, message in enumerate((*messages, encoding.BARRIER)):
            if len(message.body) > encoding.MAX_BODY_BYTES:
                exchange.errors[index] = _TOO_LONG
            else:
                batch.append(_encoded(message, first + index))
        self._open.append(exchange)
        self._write(b"".join(batch))
        return exchange

    def wait(self, exchange: Exchange) -> bool:
        """Whether the switch has dealt with the whole batch. If not, the connection is closed."""
        while not exchange.done.is_set():
            answers = self._answers
            if not exchange.done.wait(ANSWER_TIMEOUT_S):
                time.sleep(0.05)  # if it was this process that stalled, the answer is in the socket
                if answers == self._answers:
                    self.close()
        return exchange.confirmed

    def receive(self, message_type: int, xid: int, message: bytes) -> bool:
        """Whether this was an answer to `send`."""
        exchange = next((each for each in self._open if xid in each.xids), None)
        if exchange is None:
            return False
        index = xid - exchange.xids.start
        if message_type == encoding.ERROR:
            exchange.errors[index] = encoding.error_in(message[8:])
        elif message_type == encoding.MULTIPART_REPLY:
            exchange.parts.setdefault(index, []).append(bytes(message[16:]))
        elif message_type != encoding.BARRIER_REPLY:
            return False
        elif xid == exchange.xids[-1]:
            self._open.remove(exchange)
            exchange.confirmed = True
            exchange.done.set()
        self._answers += 1
        return True

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            for exchange in self._open:
                exchange.done.set()
            self._open.clear()
            self._hang_up()


def _encoded(message: Message, xid: int) -> bytes:
    return _HEADER.pack(encoding.VERSION, message.type, 8 + len(message.body), xid) + message.body
