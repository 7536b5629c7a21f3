"""The HTTP routes: the operations, the event stream, metrics, and the dashboard's files."""

import json
import logging
from collections.abc import Iterator
from functools import cache, partial
from typing import Any
from urllib.parse import quote, urlencode

import eventlet
from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException

from rtchan.api import openapi
from rtchan.api.access import ANYONE, OBSERVERS, Caller
from rtchan.api.dispatch import Dispatcher
from rtchan.api.errors import FAULT, STATUSES, ApiError, Reply, error_reply
from rtchan.api.inputs import read_arguments
from rtchan.api.leader_proxy import LeaderProxy
from rtchan.api.operation import Operation
from rtchan.api.operations import OPERATIONS
from rtchan.api.operations.network import History, event_json, may_hear
from rtchan.live.cluster.member import Member
from rtchan.model.errors import InputError, RtchanError, UnavailableError, quoted
from rtchan.protocol.in_band import compact
from rtchan.protocol.routes import EVENT_STREAM, MAX_PAGE, METHODS_WITH_BODY

MAX_STREAMS = 32
"""The most event streams that one token may have open."""

_HEARTBEAT_S = 2.0
_GATHER_S = 0.05
_SAFETY_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline';"
    " base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}

_log = logging.getLogger(__name__)


def application(dispatcher: Dispatcher) -> Flask:
    """The WSGI application, with a route for every operation and for the rest of the site."""
    site = _Site(dispatcher)
    app = Flask(__name__, static_folder="dashboard", static_url_path="/dashboard")
    app.config.update(PROVIDE_AUTOMATIC_OPTIONS=False)
    app.url_map.merge_slashes = False
    for name, operation in OPERATIONS.items():
        # A host's name may hold a slash.
        rule = operation.path.replace("{host}", "{path:host}").replace("{", "<").replace("}", ">")
        app.add_url_rule(rule, name, partial(site.operate, operation), methods=[operation.method])
    app.add_url_rule(EVENT_STREAM, view_func=site.event_stream)
    app.add_url_rule("/metrics", view_func=site.metrics)
    app.add_url_rule("/healthz", view_func=site.health)
    app.add_url_rule(
        "/openapi.json", "openapi", partial(_openapi, tuple(dispatcher.controller.own_routers))
    )
    app.add_url_rule("/", "dashboard", partial(app.send_static_file, "index.html"))
    app.before_request(_refuse_other_origins)
    app.after_request(_with_safety_headers)
    app.register_error_handler(Exception, _error)
    return app


class _Site:
    """The views behind the routes."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._controller = dispatcher.controller
        self._streams: list[str] = []
        self._leader_proxy = None
        if isinstance(self._controller, Member):
            self._leader_proxy = LeaderProxy(self._controller, dispatcher.access)

    def operate(self, operation: Operation, /, **from_path: str) -> Response:
        """Serve one operation. A standby passes a change on to the leader."""
        token = _token()
        if self._leader_proxy:
            self._leader_proxy.catch_up()
        caller = self._dispatcher.access.caller(token)
        if self._leader_proxy and operation.changes:
            target = quote(request.path) + (
                f"?{urlencode(list(request.args.items(multi=True)))}" if request.args else ""
            )
            headers, body = dict(request.headers), request.get_data()
            if passed := self._leader_proxy.pass_on(request.method, target, headers, body):
                return _response(passed)
        has_body = operation.method in METHODS_WITH_BODY
        if has_body and request.args:
            raise InputError(
                f"{operation.method} takes its arguments in a JSON body, not the query"
            )
        given = _body() if has_body else _query()
        for name in from_path.keys() & given.keys():
            raise InputError(f"the {name} belongs in the path alone")
        key = request.headers.get("Idempotency-Key")
        reply = self._dispatcher.call(caller, operation.name, given | from_path, key, not has_body)
        return _response(reply)

    def metrics(self) -> Response:
        with self._dispatcher.permitted(self._dispatcher.access.caller(_token()), OBSERVERS):
            text = self._dispatcher.metrics.text()
        return Response(text, content_type="text/plain; version=0.0.4; charset=utf-8")

    def health(self) -> Response:
        health = self._controller.health()
        if why := health.trouble or health.waiting_for:
            raise UnavailableError(why)
        return _response(Reply(200, {"status": "ready"}))

    def event_stream(self) -> Response:
        token = _token()
        caller = self._dispatcher.access.caller(token)
        with self._dispatcher.permitted(caller, ANYONE):
            resumed = {"after": request.headers.get("Last-Event-ID")}
            after = read_arguments(History, resumed, as_text=True).after
            latest = max((event.number for event in self._controller.events(limit=1)), default=0)
        if self._streams.count(caller.id) >= MAX_STREAMS:
            raise ApiError("busy", f"busy: a token may have {MAX_STREAMS} event streams open")
        request.environ["eventlet.minimum_write_chunk_size"] = 1
        lines = self._events(token, caller, latest if after is None else min(after, latest))
        return Response(lines, content_type="text/event-stream")

    def _events(self, token: str, caller: Caller, after: int) -> Iterator[bytes]:
        """Server-sent events from number `after` on, with a comment as a heartbeat when idle."""
        self._streams.append(caller.id)
        try:
            yield b": open\n\n"
            while True:
                events = self._controller.events(after, limit=MAX_PAGE, wait_s=_HEARTBEAT_S)
                self._dispatcher.access.caller(token)  # raises once it is revoked
                after = events[-1].number if events else after
                heard = b"".join(
                    b"id: %d\ndata: %s\n\n"
                    % (each.number, compact(event_json(self._controller, each)))
                    for each in events
                    if may_hear(caller, each)
                )
                yield heard or b":\n\n"
                eventlet.sleep(_GATHER_S)
        except RtchanError:
            return
        finally:
            self._streams.remove(caller.id)


def _token() -> str:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not token.strip():
        raise ApiError(
            "unauthorized",
            "this needs a token: set RTCHAN_TOKEN, or send `Authorization: Bearer TOKEN`."
            " The operator's is the file `token` in the controller's state folder",
        )
    return token.strip()


def _body() -> dict[str, Any]:
    data = request.get_data()
    try:
        body = json.loads(data) if data else {}
    except (ValueError, RecursionError) as error:
        raise InputError(f"the body is not JSON: {str(error)[:100]}") from None
    if not isinstance(body, dict):
        raise InputError("the body must be a JSON object")
    return body


def _query() -> dict[str, Any]:
    for name, values in request.args.lists():
        if len(values) > 1:
            raise InputError(f"the parameter {quoted(name)} is given more than once")
    return request.args.to_dict()


def _refuse_other_origins() -> None:
    """Refuse a request that a page from another site made a browser send.

    Browsers never add the token unasked, so this is a second line of defence.
    """
    origin = request.headers.get("Origin")
    if origin is not None and origin.partition("://")[2] != request.headers.get("Host"):
        raise ApiError("forbidden", f"a page from {quoted(origin)} may not use this controller")


def _with_safety_headers(response: Response) -> Response:
    response.headers.extend(_SAFETY_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
    return response


def _response(reply: Reply) -> Response:
    response = Response(compact(reply.body), reply.status, content_type="application/json")
    if reply.status == STATUSES["unauthorized"]:
        response.headers["WWW-Authenticate"] = "Bearer"
    elif reply.status in (STATUSES["busy"], STATUSES["unavailable"]):
        response.headers["Retry-After"] = "1"
    return response


def _error(error: Exception) -> Response:
    if isinstance(error, RtchanError):
        return _response(error_reply(error))
    if not isinstance(error, HTTPException):
        _log.error("%s %r failed", request.method, request.path, exc_info=error)
        return _error(RtchanError(FAULT))
    if error.code == STATUSES["bad_method"]:
        response = _error(ApiError("bad_method", f"this route does not take {request.method[:20]}"))
        response.headers["Allow"] = dict(error.get_headers())["Allow"]
        return response
    if error.code == STATUSES["not_found"]:
        return _error(ApiError("not_found", f"there is no route {quoted(request.path)}"))
    return _error(InputError(error.description or "the request is malformed"))


_document = cache(openapi.document)


def _openapi(own_routers: tuple[str, ...]) -> Response:
    return _response(Reply(200, _document(own_routers)))
