"""What a client raises, besides the errors of the model."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rtchan.model.errors import RtchanError, UnavailableError

if TYPE_CHECKING:
    from rtchan.protocol.shapes import RefusalJson


class Refused(RtchanError):
    """The network cannot give what was asked, and nothing was changed."""

    def __init__(self, refusal: RefusalJson) -> None:
        super().__init__(refusal)
        self.refusal = refusal
        self.reason = refusal["reason"]
        self.would_fit = refusal["would_fit"]

    def __str__(self) -> str:
        return self.refusal["message"]


class AccessError(RtchanError):
    """The token is missing or wrong, or its holder may not do this."""


class ConnectionLostError(UnavailableError):
    """The connection broke before the reply came, so the call may have been carried out.

    Repeating the call with the same key finds out, and does not carry it out twice.
    """
