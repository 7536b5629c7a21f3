"""A channel that a process holds: leased, paced, and given back however the process ends."""

from __future__ import annotations

import copy
import socket as sockets
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from rtchan.client import uplink
from rtchan.client.paced_socket import PacedDatagramSocket, Pacer, pace_stream
from rtchan.model.errors import InputError, NotFoundError, RtchanError, UnavailableError
from rtchan.model.match import Match, parse_match, port_range
from rtchan.model.quantity import SECOND
from rtchan.protocol.to_json import parse_date

if TYPE_CHECKING:
    from rtchan.client.connection import Client
    from rtchan.protocol.shapes import ChannelJson

DEFAULT_LEASE_NS = 30 * SECOND

_REFRESHES_PER_LEASE = 4
_LONGEST_PAUSE_S = 2.0
_START_POLL_S = 0.01


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)


class HeldChannel:
    """A channel that this process holds, as `rtchan.channel` gives it.

    `details` is the channel's JSON. It is brought up to date each time the lease is renewed.
    """

    def __init__(self, client: Client, details: ChannelJson, tell: Callable[[str], None]) -> None:
        self.details = details
        self._client = client
        self._tell = tell
        self._pacer = Pacer(details["rate_bps"], details["burst_bytes"])
        self._sockets: list[sockets.socket] = []
        self._paced = False
        self._changing = threading.RLock()
        self._closed = threading.Event()

    @property
    def id(self) -> str:
        return self.details["id"]

    @property
    def rate_bps(self) -> int:
        """The rate that was granted. With `min_rate` it may be less than what was asked."""
        return self.details["rate_bps"]

    @property
    def bound_ns(self) -> int:
        return self.details["bound_ns"]

    @property
    def address(self) -> str:
        """The destination's address, or the group's."""
        return uplink.address_of(self.details)

    def __repr__(self) -> str:
        return f"<HeldChannel {self.id} {self.details['status']}>"

    def socket(self, port: int | None = None) -> sockets.socket:
        """A paced socket, connected to the destination: TCP if the match says so, else UDP.

        `port` is needed unless the match names just one. The socket sends from a port that the
        match takes, and is closed with the channel.
        """
        match = parse_match(self.details["match"])
        port = port or (match.port if isinstance(match.port, int) else None)
        if match.protocol == "icmp" or not port or port not in port_range(match.port):
            raise InputError(f"name a UDP or TCP port that the channel's match, {match}, takes")
        if not uplink.is_source(self.details):
            raise InputError(
                f"only {self.details['source']} itself can send into channel {self.id}"
            )
        if match.protocol == "tcp":
            made = sockets.socket()
            pace_stream(made, self.rate_bps)
        else:
            made = PacedDatagramSocket(self._pacer)
        self._sockets = [each for each in self._sockets if each.fileno() >= 0] + [made]
        _bind(made, self.details["addresses"][self.details["source"]], match)
        made.connect((self.address, port))
        return made

    def _start(self) -> None:
        """Wait until the channel is active, and pace it if this host is its source."""
        while self.details["status"] in ("scheduled", "broken"):
            left_s = (parse_date(self.details["start"]) - time.time_ns()) / SECOND
            if left_s < 0 and self.details["status"] == "broken":
                break
            time.sleep(min(max(left_s, -left_s / 2, _START_POLL_S), _LONGEST_PAUSE_S))
            with suppress(UnavailableError):
                self._update(self._client.show(self.id))
        if self.details["status"] != "active":
            raise RtchanError(
                f"channel {self.id} did not start: {self.details.get('cause', 'it ended')}"
            )
        if uplink.is_source(self.details):
            try:
                self._paced = True
                uplink.pace(self.details)
            except RtchanError as error:
                self._paced = False
                self._tell(
                    f"channel {self.id} does not go first on this host's own link,"
                    " so other traffic from"
                    f" this host can delay it: {error}"
                )

    def _renew_lease(self) -> None:
        """Renew the lease until the channel ends or is closed. This runs in its own thread."""
        pause_s = min(self.details["lease_ns"] / _REFRESHES_PER_LEASE / SECOND, _LONGEST_PAUSE_S)
        failing = False
        with copy.copy(self._client) as client:
            while self.details["status"] != "ended" and not self._closed.wait(pause_s):
                try:
                    self._update(_refreshed(client, self.details))
                    failing = False
                except RtchanError as error:
                    if not failing and not self._closed.is_set():
                        self._tell(
                            f"cannot renew the lease of channel {self.id}, and will go on trying:"
                            f" {error}"
                        )
                    failing = True

    def _update(self, details: ChannelJson) -> None:
        """Take in newer details: tell of a change of status, and keep the pacing in step."""
        with self._changing:
            # Two threads ask, so a reply may be older than what is known.
            is_old = (self.details["status"], details["status"]) == ("active", "scheduled")
            if self._closed.is_set() or is_old:
                return
            before, self.details = self.details, details
            status, bucket = details["status"], (details["rate_bps"], details["burst_bytes"])
            if status != before["status"] and "scheduled" not in (status, before["status"]):
                news = "has ended" if status == "ended" else f"is {status}"
                self._tell(f"channel {self.id} {news}: {details.get('cause', 'it was repaired')}")
            has_new_class = uplink.class_of(details) not in (None, uplink.class_of(before))
            if status == "ended":
                self._unpace()
            elif bucket != (before["rate_bps"], before["burst_bytes"]) or has_new_class:
                self._pacer.rate_bps, self._pacer.burst_bytes = bucket
                for stream in self._sockets:
                    if stream.type == sockets.SOCK_STREAM and stream.fileno() >= 0:
                        pace_stream(stream, self.rate_bps)
                if self._paced:
                    uplink.repace(details)

    def _unpace(self) -> None:
        if self._paced:
            self._paced = False
            uplink.unpace(self.id)

    def _close(self) -> None:
        """Close the sockets, stop the pacing, and release the channel even if those fail."""
        with self._changing, ExitStack() as then:
            self._closed.set()
            then.callback(self._release)
            for each in self._sockets:
                each.close()
            self._unpace()

    def _release(self) -> None:
        try:
            if self.details["status"] != "ended":
                self.details = self._client.release(self.id)
        except NotFoundError:
            self.details["status"] = "ended"
        except RtchanError as error:
            self._tell(f"cannot release channel {self.id}, so it ends with its lease: {error}")
        self._client.close()


def _bind(endpoint: sockets.socket, address: str, match: Match) -> None:
    """Bind to the first free source port of the match, or to any if it names none."""
    if match.source_port is None:
        endpoint.bind((address, 0))
        return
    for port in port_range(match.source_port):
        try:
            endpoint.bind((address, port))
        except OSError as error:
            cause = error.strerror
        else:
            return
    raise RtchanError(f"no source port of the match {match} can be used: {cause}")


def wait_for_start(held: HeldChannel) -> None:
    """Returns once the controller says that the channel is active, and paces it."""
    held._start()


def _refreshed(client: Client, details: ChannelJson) -> ChannelJson:
    """Renew the lease. A channel that the controller does not know counts as ended."""
    try:
        return client.refresh(details["id"])
    except NotFoundError as error:
        return {**details, "status": "ended", "cause": str(error)}


@contextmanager
def hold(
    client: Client, arguments: Mapping[str, Any], tell: Callable[[str], None] = _warn
) -> Iterator[HeldChannel]:
    """Ask for a channel with a lease, renew it during the block, and release it afterwards.

    `tell` is called with a message whenever something weakens the guarantee meanwhile.
    """
    details = client.call("request", **{"lease_ns": DEFAULT_LEASE_NS, **arguments})
    held = HeldChannel(client, details, tell)
    try:
        threading.Thread(target=held._renew_lease, name=f"lease of {held.id}", daemon=True).start()
        yield held
    finally:
        held._close()
