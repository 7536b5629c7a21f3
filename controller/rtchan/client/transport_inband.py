"""Asking from a host: UDP datagrams that the switch hands to the controller."""

import socket
import struct
import time
from collections.abc import Mapping
from typing import Any

from rtchan.model.errors import RtchanError, UnavailableError
from rtchan.protocol import in_band
from rtchan.protocol.in_band import Answer, Question

_FIRST_RETRY_S = 0.2
_LONGEST_RETRY_S = 1.0
_SILENCE_S = 5.0


class InBandTransport:
    """Carries a host's calls in UDP datagrams. It needs no token: the port names the host."""

    page_size = 100

    def __init__(self, address: tuple[str, int]) -> None:
        self._address = address

    def exchange(
        self, operation: str, arguments: Mapping[str, Any], key: str, limit_s: float
    ) -> Any:
        """Send one call and return the reply's JSON. A long reply is fetched part by part."""
        question = Question(key, operation, dict(arguments))
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link:
            first = self._ask(link, question, limit_s)
            parts = [first.body]
            for part in range(1, min(first.parts, in_band.MAX_PARTS)):
                answer = self._ask(link, Question(key, operation, {}, part), limit_s)
                if answer.parts == 1:  # an error in place of the part
                    parts = [answer.body]
                    break
                parts.append(answer.body)
        try:
            return in_band.join(parts)
        except ValueError:
            raise RtchanError("the controller's reply arrived damaged") from None

    def close(self) -> None:
        """There is nothing to close, because each exchange has a socket of its own."""

    def _ask(self, link: socket.socket, question: Question, limit_s: float) -> Answer:
        """Send a question again and again until it is answered.

        It gives up after `limit_s`, or sooner if nothing at all is heard about this call.
        """
        datagram = in_band.encode_question(question)
        began_s = heard_s = time.monotonic()
        retry_s = _FIRST_RETRY_S
        while (now_s := time.monotonic()) < min(began_s + limit_s, heard_s + _SILENCE_S):
            try:
                link.sendto(datagram, self._address)
            except OSError as error:
                raise RtchanError(
                    f"cannot send to the controller at {self._address[0]}: {error.strerror}"
                ) from None
            while answer := self._receive(link, now_s + retry_s):
                if answer.id != question.id:
                    continue
                if answer.parts == 1 or (answer.parts and answer.part == question.part):
                    return answer
                heard_s = time.monotonic()
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)
        raise UnavailableError(
            f"no answer from the controller at {self._address[0]} in {now_s - began_s:.0f} s;"
            " is `ryu-manager rtchan.app` running, and this host's switch connected to it?"
        )

    def _receive(self, link: socket.socket, until_s: float) -> Answer | None:
        """Return the next answer from the controller's address, or None at `until_s`."""
        while (left_s := until_s - time.monotonic()) > 0:
            link.settimeout(left_s)
            try:
                datagram, sender = link.recvfrom(2 * in_band.MAX_BYTES)
            except TimeoutError:
                break
            if sender == self._address and (answer := in_band.decode_answer(datagram)):
                return answer
        return None


def is_on_link(address: str) -> bool:
    """Whether the kernel would reach `address` without a router. Nothing is sent to find out."""
    wanted = struct.unpack("=I", socket.inet_aton(address))[0]
    try:
        with open("/proc/thread-self/net/route") as table:
            rows = [line.split() for line in table][1:]
    except OSError:
        return False
    return any(
        int(row[2], 16) == 0 and (mask := int(row[7], 16)) and wanted & mask == int(row[1], 16)
        for row in rows
    )
