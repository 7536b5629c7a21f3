"""A controller as seen from a program: where it is, and one method for each thing it does."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator, Sequence
from itertools import count
from typing import TYPE_CHECKING, Any, cast

from rtchan.client.errors import AccessError, ConnectionLostError, Refused
from rtchan.client.options import modify_arguments, request_arguments, with_keyword_advice
from rtchan.client.transport_inband import InBandTransport, is_on_link
from rtchan.client.uplink import mtu_towards
from rtchan.formats.numbers import read_duration
from rtchan.model import defaults
from rtchan.model.errors import InputError, NotFoundError, RtchanError, UnavailableError, quoted
from rtchan.model.marking import CONTROLLER_IP, CONTROLLER_PORT
from rtchan.protocol.routes import ROUTES, http_url

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from rtchan.client.option_types import ModifyOptions, RequestOptions
    from rtchan.client.transport_http import HttpTransport
    from rtchan.client.transport_several import SeveralTransport
    from rtchan.formats.settings import Settings
    from rtchan.protocol.shapes import ChannelJson, EventJson, NetworkJson, RefusalJson

_IN_BAND = "in-band"

_ANSWER_S = 60.0
_RETRY_S = 5.0
_TAKEOVER_S = 10.0
_POLL_S = 0.5
_ERRORS: dict[str, type[RtchanError]] = {
    "bad_input": InputError,
    "too_large": InputError,
    "not_found": NotFoundError,
    "unauthorized": AccessError,
    "forbidden": AccessError,
    "busy": UnavailableError,
    "unavailable": UnavailableError,
}


class Client:
    """A connection to a controller, with a method for each common operation.

    Replies are the JSON of the HTTP API, as dictionaries. Use one client in each thread.

    `server` and `token` default to RTCHAN_SERVER and RTCHAN_TOKEN. Without those, a host asks
    in-band, and anyone else asks this machine's controller with the operator's token. Separate
    several servers with commas.
    """

    def __init__(self, server: str | None = None, token: str | None = None) -> None:
        self.server = (server or _default_server()).strip()
        self._token = (token or os.environ.get("RTCHAN_TOKEN", "")).strip()
        self._transport: InBandTransport | HttpTransport | SeveralTransport
        if self.server in (_IN_BAND, CONTROLLER_IP):
            self._transport = InBandTransport((CONTROLLER_IP, CONTROLLER_PORT))
            return
        from rtchan.client.transport_http import HttpTransport
        from rtchan.client.transport_several import SeveralTransport

        urls = [_url(each.strip()) for each in self.server.split(",")]
        self.server = ",".join(urls)
        self._token = self._token or _operator_token()
        each = [HttpTransport(url, self._token, os.environ.get("RTCHAN_CA")) for url in urls]
        self._transport = each[0] if len(each) == 1 else SeveralTransport(each)

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __copy__(self) -> Client:
        return Client(self.server, self._token)

    def close(self) -> None:
        self._transport.close()

    def call(self, operation: str, /, **arguments: Any) -> Any:
        """Any operation of the HTTP API, by its `operationId`. None leaves an argument out.

        While the controller is busy or starting, the call is repeated for some seconds. It is
        never carried out twice.
        """
        if operation not in ROUTES:
            raise InputError(f"there is no operation {quoted(operation)}")
        given = {name: value for name, value in arguments.items() if value is not None}
        for name in given:
            if given[name] == "":
                raise InputError(f"the {name} is empty")
        if operation == "request" and isinstance(self._transport, InBandTransport):
            given = _for_jumbo_frames(given)
        retry_s = _TAKEOVER_S if "," in self.server else _RETRY_S
        key, until_s = os.urandom(12).hex(), time.monotonic() + retry_s
        for attempt in count():
            try:
                reply = self._transport.exchange(operation, given, key, _ANSWER_S)
            except ConnectionLostError:
                if time.monotonic() > until_s:
                    raise
            else:
                if _error_kind(reply) is not UnavailableError or time.monotonic() > until_s:
                    break
            time.sleep(min(0.02 * 2**attempt, _POLL_S))
        if _error_kind(reply) and reply["reason"] == "unauthorized" and not self._token:
            raise AccessError(
                f"this needs a token, and there is none to read in {_settings().token_file};"
                " use sudo if the controller runs as root, or set RTCHAN_STATE or RTCHAN_TOKEN"
            )
        return _checked(reply)

    @with_keyword_advice
    def request(
        self,
        destination: str | Sequence[str],
        *,
        dry_run: bool = False,
        **options: Unpack[RequestOptions],
    ) -> ChannelJson:
        """Ask for a channel that lasts until it is released or ends.

        Raises `Refused` if it does not fit.
        """
        arguments = request_arguments(destination, options)
        return self._channel("request", **arguments, dry_run=dry_run or None)

    def show(self, channel_id: str) -> ChannelJson:
        return self._channel("show", id=channel_id)

    def release(self, channel_id: str) -> ChannelJson:
        return self._channel("release", id=channel_id)

    def refresh(self, channel_id: str) -> ChannelJson:
        """Renews the channel's lease."""
        return self._channel("refresh", id=channel_id)

    def modify(
        self, channel_id: str, *, dry_run: bool = False, **options: Unpack[ModifyOptions]
    ) -> ChannelJson:
        """Change a channel in place. If this raises `Refused`, the channel stays as it was."""
        arguments = modify_arguments(options)
        return self._channel("modify", id=channel_id, **arguments, dry_run=dry_run or None)

    def join(self, channel_id: str, host: str, deadline: str | None = None) -> ChannelJson:
        """Add a destination to a channel that has a group address."""
        deadline_ns = read_duration(str(deadline)) if deadline else None
        return self._channel("join", id=channel_id, host=host, deadline_ns=deadline_ns)

    def leave(self, channel_id: str, host: str) -> ChannelJson:
        """Take a destination out of a channel."""
        return self._channel("leave", id=channel_id, host=host)

    def channels(
        self,
        *,
        status: str | None = None,
        source: str | None = None,
        destination: str | None = None,
        via: str | None = None,
    ) -> list[ChannelJson]:
        """List the channels that this client may see and that have not ended, oldest first."""
        filters = {"status": status, "source": source, "destination": destination, "via": via}
        found: list[ChannelJson] = []
        size = self._transport.page_size
        while True:
            page = self.call(
                "list", **filters, limit=size, after=found[-1]["id"] if found else None
            )
            found += page
            if len(page) < size:
                return found

    def network(self) -> NetworkJson:
        """Describe the switches, the hosts and the ports, with what is reserved on each port."""
        return cast("NetworkJson", self.call("network"))

    def events(
        self, channel_id: str | None = None, *, last: int = 100, follow: bool = False
    ) -> Iterator[EventJson]:
        """Yield the `last` events, oldest first, and with `follow` all that come after them."""
        recent: list[EventJson] = self.call("events", channel=channel_id, limit=last)
        yield from recent
        after = recent[-1]["number"] if recent else 0
        while follow:
            if isinstance(self._transport, InBandTransport):
                time.sleep(_POLL_S)
                news = self.call("events", channel=channel_id, after=after)
            else:
                news = map(_checked, self._transport.stream(after))
            for event in news:
                after = event["number"]
                if channel_id in (None, event["channel"]):
                    yield event

    def dashboard_link(self) -> str:
        """Return a link that opens the dashboard, already signed in.

        The token follows the `#`, and a browser sends that part to no server.
        """
        if isinstance(self._transport, InBandTransport):
            raise InputError("the dashboard is served over HTTP; set RTCHAN_SERVER to its address")
        return f"{self._transport.url}/#token={self._token}"

    def _channel(self, operation: str, **arguments: Any) -> ChannelJson:
        return cast("ChannelJson", self.call(operation, **arguments))


def _error_kind(reply: Any) -> type[RtchanError] | None:
    """Return the exception's class if the reply is an error. A refusal is not an error."""
    if isinstance(reply, dict) and reply.get("status") == "error":
        return _ERRORS.get(reply.get("reason", ""), RtchanError)
    return None


def _checked(reply: Any) -> Any:
    """Return the reply, or raise the error or the refusal that it holds."""
    if kind := _error_kind(reply):
        raise kind(reply.get("message", "the controller gave no reason"))
    if isinstance(reply, dict) and reply.get("status") == "refused":
        raise Refused(cast("RefusalJson", reply))
    return reply


def _url(server: str) -> str:
    url = server if "://" in server else f"http://{server}"
    if not url.startswith(("http://", "https://")):
        raise InputError(
            f"the server {quoted(server)} must begin with http:// or https://;"
            " RTCHAN_SERVER names it"
        )
    return url


def _default_server() -> str:
    """Choose RTCHAN_SERVER, or in-band on a host, or else this machine's own controllers."""
    if server := os.environ.get("RTCHAN_SERVER", "").strip():
        return server
    if is_on_link(CONTROLLER_IP):
        return _IN_BAND
    settings = _settings()
    if servers := settings.of_lab_cluster("server"):
        return servers
    host, port = settings.listen
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return http_url(host, port, bool(settings.tls_cert))


def _settings() -> Settings:
    from rtchan.formats.settings import load_settings  # a host needs none of it

    return load_settings()


def _operator_token() -> str:
    try:
        return _settings().token_file.read_text("ascii").strip()
    except (OSError, UnicodeError):
        return ""


def _for_jumbo_frames(request: dict[str, Any]) -> dict[str, Any]:
    """Add a burst to a request that states none, if this host sends jumbo frames.

    The default burst must hold the host's frames, and only the host surely knows its MTU.
    """
    frame_bytes = (mtu_towards(CONTROLLER_IP) or 0) + 14
    is_jumbo = defaults.ETHERNET_FRAME_BYTES < frame_bytes <= defaults.LARGEST_JUMBO_BYTES
    rate_bps = request.get("rate_bps")
    if (
        not is_jumbo
        or not isinstance(rate_bps, int)
        or {"burst_bytes", "packet_bytes"} & {*request}
    ):
        return request
    return request | {"burst_bytes": defaults.burst_bytes(rate_bps, frame_bytes)}
