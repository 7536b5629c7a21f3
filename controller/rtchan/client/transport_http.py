"""Asking as an operator or a tenant: HTTP, on one connection that is kept open."""

import http.client
import json
import select
import ssl
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from rtchan.client.errors import ConnectionLostError
from rtchan.model.errors import InputError, RtchanError, UnavailableError, quoted
from rtchan.protocol.routes import EVENT_STREAM, MAX_PAGE, METHODS_WITH_BODY, ROUTES

_STREAM_SILENCE_S = 30.0


class HttpTransport:
    """Carries a client's calls to one controller over HTTP or HTTPS."""

    page_size = MAX_PAGE

    def __init__(self, url: str, token: str | None, authority_file: str | None) -> None:
        try:
            self._parts = urlsplit(url)
            self._host, self._port = self._parts.hostname or "", self._parts.port
            self._host.encode("idna")
            if (
                not self._host
                or " " in url
                or not url.isprintable()
                or not self._parts.path.isascii()
            ):
                raise ValueError
        except ValueError:
            raise InputError(
                f"the server {quoted(url)} is not an address like http://127.0.0.1:8470;"
                " RTCHAN_SERVER names it"
            ) from None
        if token and not (token.isascii() and token.isprintable()):
            raise InputError("the token has characters that no token has; copy RTCHAN_TOKEN again")
        self.url = url.rstrip("/")
        self._authority_file = authority_file
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._connection: http.client.HTTPConnection | None = None

    def exchange(
        self, operation: str, arguments: Mapping[str, Any], key: str, limit_s: float
    ) -> Any:
        """Send one call and return the reply's JSON, even if that is an error or a refusal.

        `key` is the idempotency key, and `limit_s` is how long the server may stay silent.
        """
        method, path = ROUTES[operation]
        rest = dict(arguments)
        for name in arguments:
            if f"{{{name}}}" in path:
                path = path.replace(f"{{{name}}}", quote(rest.pop(name), safe="", errors="replace"))
        headers, body = {**self._headers, "Idempotency-Key": key}, None
        if method in METHODS_WITH_BODY:
            headers["Content-Type"], body = "application/json", json.dumps(rest).encode()
        elif rest:
            path += "?" + urlencode(rest, errors="replace")
        try:
            connection = self._kept_connection(limit_s)
            connection.request(method, self._parts.path.rstrip("/") + path, body, headers)
            return self._json(connection.getresponse())
        except BaseException as error:
            self.close()  # half an exchange may be left on it
            if isinstance(error, OSError | http.client.HTTPException):
                raise self._unreachable(error) from None
            raise

    def stream(self, after: int) -> Iterator[Any]:
        """Yield the events whose numbers follow `after` as they come, or else a single error."""
        connection = self._connect(_STREAM_SILENCE_S)
        path = self._parts.path.rstrip("/") + EVENT_STREAM
        try:
            connection.request("GET", path, headers={**self._headers, "Last-Event-ID": str(after)})
            response = connection.getresponse()
            if response.status != 200:
                yield self._json(response)
            for line in response:
                if line.startswith(b"data:"):
                    yield json.loads(line[5:])
        except (OSError, http.client.HTTPException) as error:
            raise self._unreachable(error) from None
        finally:
            connection.close()

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _kept_connection(self, limit_s: float) -> http.client.HTTPConnection:
        """Return the open connection, or a new one if there is none or the server closed it."""
        if self._connection and self._connection.sock:
            self._connection.sock.settimeout(limit_s)
            poller = select.poll()
            poller.register(self._connection.sock, select.POLLIN)
            if poller.poll(0):  # the server has closed it for being idle
                self.close()
        self._connection = self._connection or self._connect(limit_s)
        self._connection.timeout = limit_s
        return self._connection

    def _connect(self, limit_s: float) -> http.client.HTTPConnection:
        if self._parts.scheme == "http":
            return http.client.HTTPConnection(self._host, self._port, timeout=limit_s)
        try:
            context = ssl.create_default_context(cafile=self._authority_file)
        except OSError as error:
            raise InputError(f"cannot read RTCHAN_CA, {self._authority_file}: {error}") from None
        return http.client.HTTPSConnection(self._host, self._port, timeout=limit_s, context=context)

    def _json(self, response: http.client.HTTPResponse) -> Any:
        """Read the body, and raise RtchanError if it does not look like a controller's reply."""
        try:
            body = json.loads(response.read())
        except ValueError:
            body = None
        is_ours = isinstance(body, dict) and body.get("status") in ("error", "refused")
        if not is_ours and (response.status >= 300 or not isinstance(body, dict | list)):
            raise RtchanError(
                f"{self.url} answered {response.status} {quoted(response.reason)},"
                " and not as an rtchan controller would"
            )
        return body

    def _unreachable(self, error: Exception) -> RtchanError:
        """Turn a network error into ours, whose class tells whether to repeat the call."""
        if isinstance(error, ssl.SSLCertVerificationError):
            return RtchanError(
                f"the certificate of {self.url} is not trusted ({error.verify_message});"
                " RTCHAN_CA names a file of certificates to trust"
            )
        if isinstance(error, ConnectionRefusedError):
            return UnavailableError(
                f"no controller is listening at {self.url}; start one with `rtchan lab up ring:5`"
                " or `ryu-manager rtchan.app`, or set RTCHAN_SERVER"
            )
        message = f"no answer from the controller at {self.url}: {error}"
        if isinstance(error, ConnectionError | http.client.IncompleteRead):
            return ConnectionLostError(message)
        return UnavailableError(message)
