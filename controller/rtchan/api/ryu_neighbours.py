"""Serves the other applications in the same `ryu-manager`. They come in by `rtchan.ryu_api`.

Ryu gives each application one thread and a queue of 128 events, and whoever sends to a full queue
waits. That may be the thread that reads a switch's messages. An application that waited for rtchan
in a handler would then keep out the very reply that rtchan waits for. So three things differ from
`ryu.topology`: calls do not pass through rtchan's own queue, nobody waits for a neighbour's queue,
and each listener reads the stored events at its own pace.

In a cluster, the same application usually runs beside every controller. So a standby answers its
questions, but does not pass its changes on to the leader, where each would be made once more.
"""

import logging
import math
from collections.abc import Mapping
from typing import Any

import eventlet
from greenlet import GreenletExit

from rtchan.api.access import Caller
from rtchan.api.dispatch import Dispatcher
from rtchan.api.errors import Reply, error_reply
from rtchan.api.leader_proxy import LeaderProxy
from rtchan.api.operations import OPERATIONS
from rtchan.api.operations.network import event_json
from rtchan.live.cluster.member import Member
from rtchan.model.errors import RtchanError, UnavailableError
from rtchan.openflow import framework
from rtchan.protocol.shapes import EventJson

STOPPING = "rtchan is stopping"
MAX_QUEUED_EVENTS = 10_000
"""Past this, Ryu's own events for a neighbour are dropped. rtchan's events are not lost, since
they wait in the store."""

_AHEAD = 64
"""rtchan adds to a listener's queue only while that is shorter than this."""
_LOOK_S = 0.1


_EventBase: Any = framework.module("controller.event").EventBase
_log = logging.getLogger("rtchan")

framework.module("controller.handler").register_service("rtchan.app")


class EventReady(_EventBase):  # type: ignore[misc]
    """This controller can now serve requests: after its start, or on becoming the leader."""


class EventChannel(_EventBase):  # type: ignore[misc]
    """Something happened to a channel. `kind` is a name from `rtchan events`, like `broken`."""

    def __init__(self, event: EventJson) -> None:
        super().__init__()
        self.kind, self.channel_id = event["event"], event["channel"]
        self.detail, self.time = event["detail"], event["time"]

    def __repr__(self) -> str:
        return f"EventChannel({self.channel_id} {self.kind})"


class Neighbours:
    """Carries out other applications' calls, and sends them the events that they listen for."""

    def __init__(self, rtchan: Any, dispatcher: Dispatcher) -> None:
        self._rtchan, self._dispatcher = rtchan, dispatcher
        self._controller = dispatcher.controller
        self._member = self._controller if isinstance(self._controller, Member) else None
        self._leader_proxy = self._member and LeaderProxy(self._member, dispatcher.access)
        self._listeners: set[str] = set()
        self._threads: set[Any] = set()
        self._is_started = self._is_closed = False

    def start(self) -> None:
        self._is_started = True

    def close(self) -> None:
        """End the calls that are under way, or Ryu would wait for their handlers for ever."""
        self._is_closed = True
        for thread in list(self._threads):
            thread.kill()

    def call(self, app: Any, operation: str, arguments: Mapping[str, Any], key: str) -> Any:
        """Run an operation of the API as an operator, and return its reply or its error as JSON."""
        if self._is_closed:
            raise RtchanError(STOPPING)
        if not self._is_started:
            return error_reply(UnavailableError("rtchan has not started yet")).body
        if OPERATIONS[operation].changes and self._member and (leader := self._member.leader):
            # Raised, because a client would repeat the call for seconds after such a reply.
            raise UnavailableError(
                f"this controller is a standby, and only the leader at {leader['url']} makes"
                " changes; wait for EventReady, which comes when this one leads"
            )
        _never_wait_for(app)
        caller = Caller(f"application {app.name}", "operator")
        thread = eventlet.spawn(self._dispatch, caller, operation, arguments, key)
        self._threads.add(thread)
        try:
            return thread.wait().body
        except GreenletExit:
            if self._is_closed:
                raise RtchanError(STOPPING) from None
            raise
        finally:
            self._threads.discard(thread)

    def add_listener(self, name: str) -> None:
        """Send the application of this name all the events from now on that it observes."""
        if name not in self._listeners:
            self._listeners.add(name)
            after = max((event.number for event in self._controller.events(limit=1)), default=0)
            self._threads.add(eventlet.spawn(self._relay, name, after))

    def _dispatch(
        self, caller: Caller, operation: str, arguments: Mapping[str, Any], key: str
    ) -> Reply:
        if self._leader_proxy:  # as over HTTP, a standby shows all that the leader has confirmed
            self._leader_proxy.catch_up()
        return self._dispatcher.call(caller, operation, arguments, key)

    def _relay(self, name: str, after: int) -> None:
        """Pass on the events that follow the number `after`, for as long as the listener lives."""
        was_ready = False
        while app := framework.module("base.app_manager").lookup_service_brick(name):
            _never_wait_for(app)
            if not self._is_started or app.events.qsize() >= _AHEAD:
                eventlet.sleep(_LOOK_S / 10)
                continue
            if (is_ready := self._is_ready()) and not was_ready:
                self._send(name, EventReady())
            was_ready = is_ready
            try:
                events = self._controller.events(after, limit=_AHEAD, wait_s=_LOOK_S)
            except RtchanError:  # the store is failing, of which the controller warns
                events = []
            for event in events:
                after = event.number
                if event.channel_id:
                    self._send(name, EventChannel(event_json(self._controller, event)))
            eventlet.sleep(0 if events else _LOOK_S / 10)
        self._listeners.discard(name)

    def _send(self, name: str, event: Any) -> None:
        if name in self._rtchan.get_observers(event, None):
            self._rtchan.send_event(name, event)

    def _is_ready(self) -> bool:
        is_standby = self._member and not self._member.is_leading
        return not (is_standby or self._controller.health().waiting_for)


def _never_wait_for(app: Any) -> None:
    """Make sending an event to `app` return at once, however far behind its handlers are."""
    queue, room = app.events, app._events_sem
    if queue.maxsize is None:
        return
    queue.resize(None)
    room.original_counter = math.inf  # the application releases it for each event that it takes
    for _ in range(-room.balance):  # for the senders that are waiting already
        room.release()
    is_dropping = False

    def offer(event: Any, state: Any) -> None:
        nonlocal is_dropping
        if queue.qsize() < MAX_QUEUED_EVENTS or isinstance(event, EventChannel | EventReady):
            is_dropping = is_dropping and not queue.empty()
            queue.put((event, state))
        elif not is_dropping:
            is_dropping = True
            _log.warning(
                "rtchan: %s is %d events behind, so Ryu's further events for it are dropped",
                app.name,
                MAX_QUEUED_EVENTS,
            )

    app._send_event = offer
