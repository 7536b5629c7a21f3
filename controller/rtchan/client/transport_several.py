"""Asking any of several controllers. The one that answered last is asked first."""

import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rtchan.client.errors import ConnectionLostError
from rtchan.client.transport_http import HttpTransport
from rtchan.model.errors import InputError, UnavailableError

MAX_SERVERS = 20

_FIRST_LIMIT_S = 1.5
"""A controller that hangs must not hold up a call. For a slow call the limit doubles."""


class SeveralTransport:
    """Carries a client's calls to whichever of several controllers answers."""

    page_size = HttpTransport.page_size

    def __init__(self, transports: Sequence[HttpTransport]) -> None:
        if len(transports) > MAX_SERVERS:
            raise InputError(f"a client takes at most {MAX_SERVERS} servers")
        self._transports = deque(transports)
        self._key, self._limit_s = "", _FIRST_LIMIT_S

    @property
    def url(self) -> str:
        return self._transports[0].url

    def exchange(
        self, operation: str, arguments: Mapping[str, Any], key: str, limit_s: float
    ) -> Any:
        """Send one call, passing over the controllers that are not listening.

        If one may have got the call but gives no answer, this raises ConnectionLostError. The
        client then repeats the call with its key, and the next controller gets it.
        """
        if key != self._key:
            self._key, self._limit_s = key, _FIRST_LIMIT_S
        for _ in range(len(self._transports)):
            try:
                reply = self._transports[0].exchange(
                    operation, arguments, key, min(limit_s, self._limit_s)
                )
            except UnavailableError as error:
                self._transports.rotate(-1)
                if isinstance(error.__context__, ConnectionRefusedError):
                    continue
                if isinstance(error.__context__, TimeoutError):
                    self._limit_s *= 2
                raise ConnectionLostError(str(error)) from None
            if isinstance(reply, dict) and reply.get("reason") == "unavailable":
                self._transports.rotate(-1)
            return reply
        urls = ", ".join(sorted(transport.url for transport in self._transports))
        raise UnavailableError(f"no controller is listening at any of {urls}")

    def stream(self, after: int) -> Iterator[Any]:
        """Yield events until this controller is lost. The next call goes on with another."""
        try:
            yield from self._transports[0].stream(after)
        except UnavailableError:
            self._transports.rotate(-1)
            time.sleep(_FIRST_LIMIT_S / 10)
            self.exchange("identity", {}, "", _FIRST_LIMIT_S)  # raises if none is left

    def close(self) -> None:
        for transport in self._transports:
            transport.close()
