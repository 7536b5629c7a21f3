"""The one error format, and the HTTP status of each reason."""

from typing import Any, NamedTuple

from rtchan.model.errors import InputError, NotFoundError, RtchanError, UnavailableError
from rtchan.protocol.shapes import ErrorJson, ErrorReason

STATUSES: dict[ErrorReason, int] = {
    "bad_input": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "bad_method": 405,
    "timeout": 408,
    "too_large": 413,
    "busy": 429,
    "failed": 500,
    "unavailable": 503,
}
REFUSED = 409
FAULT = "the controller met a fault; its log has the details"


class Reply(NamedTuple):
    """An HTTP status and a body for JSON. In-band, only the body is sent."""

    status: int
    body: Any


class ApiError(RtchanError):
    """An error whose reason only the API knows, such as a wrong token or too many calls."""

    def __init__(self, reason: ErrorReason, message: str) -> None:
        super().__init__(message)
        self.reason: ErrorReason = reason


def error_reply(error: RtchanError) -> Reply:
    body: ErrorJson = {"status": "error", "reason": _reason(error), "message": str(error)}
    return Reply(STATUSES[body["reason"]], body)


def _reason(error: RtchanError) -> ErrorReason:
    if isinstance(error, ApiError):
        return error.reason
    if isinstance(error, NotFoundError):
        return "not_found"
    if isinstance(error, InputError):
        return "bad_input"
    return "unavailable" if isinstance(error, UnavailableError) else "failed"
