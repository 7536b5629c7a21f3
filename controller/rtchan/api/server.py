"""Serves the API beside the switches, in the same process, without letting a client hold it up."""

import io
import logging
import socket
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from typing import Any

import eventlet
import eventlet.wsgi
from eventlet.green import ssl

from rtchan.api.access import Access, operator_token
from rtchan.api.dispatch import Dispatcher
from rtchan.api.errors import ApiError, error_reply
from rtchan.api.inband import InBand
from rtchan.api.tls import tls_context
from rtchan.api.web import application
from rtchan.formats.settings import Settings
from rtchan.live.cluster.member import Member
from rtchan.live.controller import Controller
from rtchan.model.errors import RtchanError
from rtchan.protocol.in_band import compact
from rtchan.protocol.routes import http_url

MAX_BODY_BYTES = 256 * 1024
MAX_CONNECTIONS = 512
ARRIVAL_S = 5.0
"""The time for a whole request to arrive, counted from the connection or the reply before."""

_WRITE_S = 10.0
_LINGER_S = 1.0

_log = logging.getLogger(__name__)


class Api:
    """The API of a running controller.

    It serves HTTP at `url` from the moment that it is made, and `answer` answers hosts' datagrams.
    """

    def __init__(self, controller: Controller, settings: Settings) -> None:
        self._tls = tls_context(settings, ssl.SSLContext)
        self._listener = _listen(*settings.listen)
        access = Access(controller.store, operator_token(settings.token_file))
        self.dispatcher = dispatcher = Dispatcher(controller, access)
        self.answer: Callable[[str, bytes], bytes] = InBand(dispatcher).answer
        host, port = self._listener.getsockname()[:2]
        self.url = http_url(host, port, bool(self._tls))
        if isinstance(controller, Member):
            self._join(controller, access, settings.listen[0], port)
        if not self._tls and not host.startswith(("127.", "::1")):
            _log.warning("tokens will cross the network unencrypted; set RTCHAN_TLS_CERT and _KEY")
        self._server = eventlet.wsgi.Server(
            self._listener,
            (host, port),
            application(dispatcher),
            environ={"wsgi.url_scheme": self.url.partition(":")[0]},
            max_http_version="HTTP/1.1",
            log_output=False,
            debug=False,
            socket_timeout=_WRITE_S,
        )
        self._connections: set[Any] = set()
        self._waiting: dict[Any, None] = {}
        self._acceptor = eventlet.spawn(self._accept)

    def close(self) -> None:
        for thread in (self._acceptor, *self._connections):
            thread.kill()
        self._listener.close()

    def _join(self, member: Member, access: Access, host: str, port: int) -> None:
        """Tell the cluster this member's address, and let the leader answer datagrams first."""
        name = socket.gethostname() if host in ("0.0.0.0", "::") else host
        member.introduce(http_url(name, port, bool(self._tls)), access.operator_mark)
        answer = self.answer

        def after_the_leader(source: str, datagram: bytes) -> bytes:
            member.yield_to_leader()
            return answer(source, datagram)

        self.answer = after_the_leader

    def _accept(self) -> None:
        while True:
            try:
                connection, address = self._listener.accept()
            except OSError as error:
                _log.warning("cannot accept an HTTP connection: %s", error)
                eventlet.sleep(0.1)
                continue
            # Whoever has been slowest to send a request gives way, so stalling locks nobody out.
            if len(self._connections) >= MAX_CONNECTIONS and self._waiting:
                next(iter(self._waiting)).kill()
            if len(self._connections) >= MAX_CONNECTIONS:
                connection.close()
            else:
                self._connections.add(eventlet.spawn(self._converse, connection, address))
            eventlet.sleep()

    def _converse(self, connection: Any, address: Any) -> None:
        """Serve one connection's requests until it closes or stalls."""
        arrival = _Arrival(self._waiting)
        try:
            arrival.begin()
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            if self._tls:
                connection = self._tls.wrap_socket(connection, server_side=True)
            _Protocol([address, connection, eventlet.wsgi.STATE_IDLE], self._server, arrival)
        except (OSError, ValueError, eventlet.Timeout) as error:
            _log.debug("dropped the connection from %s: %s", address[0], error)
        finally:
            arrival.end()
            self._connections.discard(eventlet.getcurrent())
            connection.close()


class _Arrival:
    """Limits the time in which a whole request must arrive.

    A limit on each read would let a client trickle bytes for ever.
    """

    def __init__(self, waiting: dict[Any, None]) -> None:
        self._waiting = waiting
        self._timeout: Any = None

    def begin(self) -> None:
        self.end()
        self._waiting[eventlet.getcurrent()] = None
        self._timeout = eventlet.Timeout(ARRIVAL_S)

    def end(self) -> None:
        self._waiting.pop(eventlet.getcurrent(), None)
        if self._timeout is not None:
            self._timeout.cancel()


class _Protocol(eventlet.wsgi.HttpProtocol):  # type: ignore[misc]
    """Reads each request whole, within the limits, before the application sees it."""

    def __init__(self, state: list[Any], server: Any, arrival: _Arrival) -> None:
        self._arrival = arrival
        super().__init__(state, server)

    def handle_one_response(self) -> None:
        try:
            body = self._body()
        except ApiError as error:
            self._turn_away(error)
            return
        self._arrival.end()
        self.environ.pop("HTTP_TRANSFER_ENCODING", None)
        self.environ |= {"wsgi.input": io.BytesIO(body), "CONTENT_LENGTH": str(len(body))}
        super().handle_one_response()
        eventlet.sleep()  # a client that never pauses must not keep the switches waiting
        self._arrival.begin()

    def _body(self) -> bytes:
        stream = self.environ["wsgi.input"]
        too_large = ApiError("too_large", f"a body may have at most {MAX_BODY_BYTES} bytes")
        if (stream.content_length or 0) > MAX_BODY_BYTES:
            raise too_large
        try:
            body: bytes = stream.read(MAX_BODY_BYTES + 1)
        except eventlet.Timeout:
            raise ApiError("timeout", f"a request must arrive within {ARRIVAL_S:.0f} s") from None
        except ValueError:
            raise ApiError("bad_input", "the body's chunks are malformed") from None
        if len(body) > MAX_BODY_BYTES:
            raise too_large
        if len(body) < (stream.content_length or 0):
            raise ApiError("bad_input", "the body is shorter than its Content-Length")
        return body

    def _turn_away(self, error: ApiError) -> None:
        """Answer with an error and close the connection, without involving the application."""
        status, body = error_reply(error)
        text = compact(body)
        head = (
            f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\nConnection: close\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(text)}\r\n\r\n"
        )
        self.wfile.write(head.encode() + text)
        self.wfile.flush()
        self.close_connection = True
        # Closing on unread bytes resets the connection, and the client may lose the reply.
        with eventlet.Timeout(_LINGER_S, False), suppress(OSError):
            while error.reason == "too_large" and self.rfile.read1(65536):
                eventlet.sleep()


def serve(controller: Controller, settings: Settings) -> Api:
    """Start serving in the background, and return. Raises RtchanError if it cannot listen."""
    return Api(controller, settings)


def _listen(host: str, port: int) -> Any:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return eventlet.listen((host, port), family, backlog=MAX_CONNECTIONS, reuse_port=False)
    except OSError as error:
        raise RtchanError(
            f"cannot listen on {host}:{port}: {error.strerror}; if another controller is running,"
            " stop it, or else set RTCHAN_LISTEN"
        ) from None
