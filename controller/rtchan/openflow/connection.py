"""One switch's control connection: batches of messages go out, and a barrier confirms each."""

import struct
import threading
import time
from collections.abc import Callable, Sequence

from rtchan.openflow import encoding, spec
from rtchan.openflow.encoding import Message

ANSWER_TIMEOUT_S = 5.0
"""A switch that owes an answer and says nothing for so long has its connection closed."""

_TOO_LONG = "a rule there has more outputs than one OpenFlow message holds"
_HEADER = struct.Struct("!BBHI")  # version, type, length, xid
_OWN_XIDS = range(2**31, 2**32 - 2**24)
"""Our transaction ids keep clear of those that Ryu gives other applications, upwards from 0."""
_REFUSAL_KEPT_S = 30.0
_POSTED_XID = _OWN_XIDS.start - 1


class Exchange:
    """A batch of messages that has been sent, and the switch's answers so far.

    Errors and the parts of replies are filed under the message's index in the batch. `done` is set
    when the closing barrier is answered, which makes the batch `confirmed`, or the connection
    closes.
    """

    def __init__(self, xids: range) -> None:
        self.xids = xids
        self.errors: dict[int, str] = {}
        self.parts: dict[int, list[bytes]] = {}
        self.confirmed = False
        self.done = threading.Event()

    def reply(self, index: int) -> bytes:
        """The whole multipart reply to the message at `index`. It is empty if there was none."""
        return b"".join(self.parts.get(index, ()))


class Connection:
    """Sends messages to one switch, and matches its answers to them by transaction id.

    The framework owns the socket. It supplies `write` and `hang_up`, and passes in what arrives
    through `receive`.
    """

    def __init__(
        self, dpid: int, write: Callable[[bytes], object], hang_up: Callable[[], None]
    ) -> None:
        self.dpid = dpid
        self.is_open = True
        self._refusal: tuple[str, float] | None = None
        self._write = write
        self._hang_up = hang_up
        self._next_xid = _OWN_XIDS.start
        self._open: list[Exchange] = []
        self._answers = 0

    @property
    def may_change_rules(self) -> bool:
        return True

    @property
    def refused_post(self) -> str | None:
        """The error that the switch gave for a message of `post`, if it has lately given one."""
        why, at_s = self._refusal or (None, 0.0)
        return why if time.monotonic() < at_s + _REFUSAL_KEPT_S else None

    def post(self, message: Message) -> None:
        """Send one message to which no answer is expected."""
        if self.is_open:
            self._write(_encoded(message, _POSTED_XID))

    def send(self, messages: Sequence[Message]) -> Exchange:
        """Send a batch that ends in a barrier, without waiting for the answers.

        A message that is too long is not sent, and gets an error as if the switch had refused it.
        """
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
        """Wait until the switch has dealt with the whole batch, and say whether it has.

        If it falls silent first, the connection is closed.
        """
        while not exchange.done.is_set():
            answers = self._answers
            if not exchange.done.wait(ANSWER_TIMEOUT_S):
                time.sleep(0.05)  # if it was this process that stalled, the answer is in the socket
                if answers == self._answers:
                    self.close()
        return exchange.confirmed

    def receive(self, message_type: int, xid: int, message: bytes) -> bool:
        """Take a message from the switch if it answers one from `send`, and say whether it did."""
        if xid == _POSTED_XID and message_type == spec.OFPT_ERROR:
            self._refusal = encoding.error_in(message[spec.OFP_HEADER_SIZE :]), time.monotonic()
            return True
        exchange = next((each for each in self._open if xid in each.xids), None)
        if exchange is None:
            return False
        index = xid - exchange.xids.start
        if message_type == spec.OFPT_ERROR:
            exchange.errors[index] = encoding.error_in(message[spec.OFP_HEADER_SIZE :])
        elif message_type in (spec.OFPT_MULTIPART_REPLY, spec.OFPT_QUEUE_GET_CONFIG_REPLY):
            part = bytes(message[spec.OFP_MULTIPART_REPLY_SIZE :])  # their heads are equally long
            exchange.parts.setdefault(index, []).append(part)
        elif message_type != spec.OFPT_BARRIER_REPLY:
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
    length = spec.OFP_HEADER_SIZE + len(message.body)
    return _HEADER.pack(spec.OFP_VERSION, message.type, length, xid) + message.body
