"""A standby hands each change to the leader as it came, with the caller's own token and key."""

import http.client
import json
import os
import ssl
from collections.abc import Mapping
from contextlib import closing
from urllib.parse import urlsplit

import eventlet

from rtchan.api.access import Access
from rtchan.api.errors import Reply
from rtchan.live.cluster.member import Member
from rtchan.model.errors import UnavailableError

PASSED_ON = "Rtchan-Passed-On"

_HEADERS = ("Authorization", "Idempotency-Key", "Content-Type")
_CONNECT_S, _ANSWER_S, _POLL_S = 2.0, 60.0, 0.1


class LeaderProxy:
    """Lets any member of a cluster take a change over HTTP, by passing it to the leader."""

    def __init__(self, member: Member, access: Access) -> None:
        self._member, self._access = member, access
        self._accounts: list[dict[str, str]] = []
        self._tls: ssl.SSLContext | None = None

    def catch_up(self) -> None:
        """Read what other members have confirmed, so that it is seen here, a new token included."""
        self._member.catch_up()
        tables = self._member.store.rows.tables
        if (accounts := [tables["record.token"], tables["record.limit"]]) != self._accounts:
            self._accounts = [dict(table) for table in accounts]
            self._access.forget()

    def pass_on(
        self, method: str, target: str, headers: Mapping[str, str], body: bytes
    ) -> Reply | None:
        """Send an HTTP request to the leader and return its reply, or None if this member leads."""
        leader = self._member.await_leader()
        if not leader:
            return None
        url = leader["url"]
        if PASSED_ON in headers:
            raise UnavailableError(
                f"unavailable: a change was passed to a standby, not to the leader at {url};"
                " if this lasts, give each controller an RTCHAN_LISTEN that the others can reach"
            )
        passed = {name: headers[name] for name in _HEADERS if name in headers} | {PASSED_ON: "1"}
        asking = eventlet.spawn(self._ask, url, method, target, passed, body)
        outcome: Reply | str = "it has stopped leading"
        try:
            while (self._member.leader or {}).get("url") == url:
                with eventlet.Timeout(_POLL_S, False):
                    outcome = asking.wait()
                    break
        finally:
            asking.kill()
        if isinstance(outcome, Reply):
            return outcome
        raise UnavailableError(f"unavailable: no answer from the leader at {url}: {outcome}")

    def _ask(
        self, url: str, method: str, target: str, headers: dict[str, str], body: bytes
    ) -> Reply | str:
        """The leader's reply, or a text that says why there is none."""
        try:
            with closing(self._connect(url)) as connection:
                connection.request(method, target, body, headers)
                connection.sock.settimeout(_ANSWER_S)
                response = connection.getresponse()
                return Reply(response.status, json.loads(response.read()))
        except (OSError, http.client.HTTPException, ValueError) as error:
            return str(error)

    def _connect(self, url: str) -> http.client.HTTPConnection:
        parts = urlsplit(url)
        if parts.scheme == "http":
            return http.client.HTTPConnection(parts.netloc, timeout=_CONNECT_S)
        if not self._tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            if authority := os.environ.get("RTCHAN_CA"):
                context.load_verify_locations(authority)
            else:
                context.load_default_certs()
            self._tls = context
        return http.client.HTTPSConnection(parts.netloc, timeout=_CONNECT_S, context=self._tls)
