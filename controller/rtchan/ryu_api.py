"""Channels for another application in the same `ryu-manager`, in the manner of `ryu.topology.api`.

Importing this module makes `ryu-manager` load rtchan too. Each function takes the calling
application first, acts as the operator, and returns and raises what `rtchan.Client` does. It blocks
only its own thread, so call it from an event handler or a thread that the application spawned.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from greenlet import getcurrent

from rtchan.api.ryu_neighbours import STOPPING, EventChannel, EventReady
from rtchan.client import Client
from rtchan.client.options import with_keyword_advice
from rtchan.model.errors import RtchanError
from rtchan.openflow import framework
from rtchan.protocol.routes import MAX_PAGE

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from rtchan.client.option_types import RequestOptions
    from rtchan.protocol.shapes import ChannelJson

__all__ = [
    "App",
    "EventChannel",
    "EventReady",
    "call",
    "get_channel",
    "get_channels",
    "release_channel",
    "request_channel",
    "set_ev_cls",
]

App: Any = framework.app_class()
"""`RyuApp` or `OSKenApp`, whichever is running, for an application that is to run on both."""
set_ev_cls: Any = framework.module("controller.handler").set_ev_cls
"""The running framework's own decorator for event handlers."""

_apps = framework.module("base.app_manager")
with suppress(IndexError):  # imported at Python's prompt, and not by a module
    _apps.require_app("rtchan.app", api_style=True)


@with_keyword_advice
def request_channel(
    app: Any,
    destination: str | Sequence[str],
    *,
    dry_run: bool = False,
    **options: Unpack[RequestOptions],
) -> ChannelJson:
    """Ask for a channel, and return once the switches have it. Raises `rtchan.Refused`."""
    return _LocalClient(app).request(destination, dry_run=dry_run, **options)


def release_channel(app: Any, channel_id: str) -> ChannelJson:
    """End a channel, or cancel a booking."""
    return _LocalClient(app).release(channel_id)


def get_channel(app: Any, channel_id: str) -> ChannelJson:
    """Show a channel as it is now, even if it has ended."""
    return _LocalClient(app).show(channel_id)


def get_channels(app: Any) -> list[ChannelJson]:
    """List the channels that have not ended, oldest first."""
    return _LocalClient(app).channels()


def call(app: Any, operation: str, /, **arguments: Any) -> Any:
    """Run any operation of the HTTP API by its `operationId`, such as `modify` or `refresh`."""
    return _LocalClient(app).call(operation, **arguments)


class _LocalTransport:
    """Hands a client's calls to the rtchan application of this process."""

    page_size = MAX_PAGE

    def __init__(self, app: Any) -> None:
        if not isinstance(app, App):
            raise TypeError("the first argument is the application that calls, usually `self`")
        self._app = app

    def exchange(self, operation: str, arguments: Mapping[str, Any], key: str, _: float) -> Any:
        if getcurrent().parent is None:
            raise RtchanError(
                "rtchan cannot be called while ryu-manager starts or stops its applications;"
                " call it from a handler, such as one for EventReady"
            )
        if _apps.AppManager.get_instance().close_sem.locked():  # ryu-manager is closing its apps
            raise RtchanError(STOPPING)
        if rtchan := _apps.lookup_service_brick("Rtchan"):
            as_sent = json.loads(json.dumps(arguments))  # the API takes lists, and no tuples
            return rtchan.neighbours.call(self._app, operation, as_sent, key)
        message = "rtchan is not running in this ryu-manager; name rtchan.app on its command line"
        return {"status": "error", "reason": "unavailable", "message": message}


class _LocalClient(Client):
    """A client that needs no address or token. It checks options and retries as any other does."""

    def __init__(self, app: Any) -> None:
        transport: Any = _LocalTransport(app)
        self.server, self._token, self._transport = "this process", "", transport
