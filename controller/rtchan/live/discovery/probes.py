"""What a discovery probe says: where and when it was sent, signed so that no host can make one."""

import hmac
import secrets
import struct
from typing import NamedTuple

from rtchan.model.quantity import SECOND
from rtchan.openflow import frames
from rtchan.openflow.switches import End

_CLAIM = struct.Struct("!QIq?")
_SIGNATURE_BYTES = 16
_FRESH_NS = 5 * SECOND


class Origin(NamedTuple):
    """The port that sent a probe, and whether the far switch was to send it straight back."""

    end: End
    bounce: bool


class Probes:
    """Makes and checks probes, with a key that only this controller has."""

    def __init__(self) -> None:
        self._key = secrets.token_bytes(32)

    def frame(self, origin: Origin, now_ns: int) -> bytes:
        claim = _CLAIM.pack(*origin.end, now_ns, origin.bounce)
        return frames.probe(claim + self._signature(claim), bounce=origin.bounce)

    def origin(self, payload: bytes, now_ns: int) -> Origin | None:
        """Where a probe came from, or None if it is forged or old."""
        claim, signature = payload[: _CLAIM.size], payload[_CLAIM.size :][:_SIGNATURE_BYTES]
        if not hmac.compare_digest(signature, self._signature(claim)):
            return None
        dpid, number, sent_ns, bounce = _CLAIM.unpack(claim)
        return Origin((dpid, number), bounce) if now_ns - sent_ns < _FRESH_NS else None

    def _signature(self, claim: bytes) -> bytes:
        return hmac.digest(self._key, claim, "sha256")[:_SIGNATURE_BYTES]
