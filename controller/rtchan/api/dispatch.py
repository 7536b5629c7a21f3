"""The one way into the operations, in-band and over HTTP alike.

It checks the caller's role and rate of calls, makes retries harmless, and turns errors into
replies.
"""

import hashlib
import json
import logging
import time
from collections import OrderedDict, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import Any

from eventlet.event import Event
from eventlet.semaphore import Semaphore

from rtchan.api.access import Access, Caller, Role
from rtchan.api.errors import FAULT, REFUSED, STATUSES, ApiError, Reply, error_reply
from rtchan.api.inputs import read_arguments
from rtchan.api.metrics import Metrics
from rtchan.api.operation import Call, Operation
from rtchan.api.operations import OPERATIONS
from rtchan.api.usage import Usage
from rtchan.live.controller import Controller
from rtchan.model.errors import InputError, RtchanError, did_you_mean, quoted
from rtchan.model.request import MAX_KEY_LENGTH

CALLS_PER_SECOND = 1000
CALLS_AT_ONCE = 128
KEPT_REPLIES = 1024
"""These three are for each caller, so that none can crowd out another."""
KEPT_SECONDS = 600
READING_SHARE = 0.2
"""The share of the processor that one tenant or host may take by looking at things."""

_NEED_NO_ROOM = ("refresh", "release", "leave")
"""The changes that cannot use up any quota, and so need not wait for the caller's turn."""

_log = logging.getLogger(__name__)


@dataclass
class _Attempt:
    """A call that came with an idempotency key, kept so that a retry gets the same reply."""

    fingerprint: str
    made_s: float
    reply: Any = field(default_factory=Event)


@dataclass
class _Account:
    """What is kept for one caller: its allowance of calls, its keys, and its turn to change."""

    allowance: float = CALLS_PER_SECOND
    counted_s: float = 0.0
    running: int = 0
    attempts: OrderedDict[str, _Attempt] = field(default_factory=OrderedDict)
    turn: Any = field(default_factory=Semaphore)


class Dispatcher:
    """Runs operations for callers, within their roles and limits, and counts each for metrics."""

    def __init__(self, controller: Controller, access: Access) -> None:
        self.controller = controller
        self.access = access
        self.usage = Usage(controller)
        self.metrics = Metrics(controller, self.usage)
        self._accounts: dict[str, _Account] = defaultdict(_Account)

    def call(
        self,
        caller: Caller,
        name: str,
        given: Mapping[str, Any],
        key: str | None = None,
        as_text: bool = False,
    ) -> Reply:
        """Run the operation `name` with the arguments `given`, and return its reply.

        A change blocks until the switches have confirmed it. Errors come back as replies, and are
        never raised. `key` is the idempotency key. `as_text` says that the arguments come from a
        query string, where every value is text.
        """
        operation = OPERATIONS.get(name)
        if not operation:
            hint = did_you_mean(name, OPERATIONS)
            return error_reply(InputError(f"there is no operation {quoted(name)}{hint}"))
        began_s, began_cpu_s = time.monotonic(), time.thread_time()
        try:
            with self.permitted(caller, operation.roles):
                if key is not None and operation.changes:
                    reply = self._once(caller, operation, given, key, as_text)
                else:
                    reply = self._run(caller, operation, given, None, as_text)
        except RtchanError as error:
            reply = error_reply(error)
        if caller.hosts and not operation.changes and reply.status != STATUSES["busy"]:
            share = (time.thread_time() - began_cpu_s) / READING_SHARE
            # The cap is for a call that waited, and so was counted the others' work too.
            self._accounts[caller.id].allowance -= min(share, 0.5) * CALLS_PER_SECOND
        self.metrics.count(name, reply, time.monotonic() - began_s)
        return reply

    @contextmanager
    def permitted(self, caller: Caller, roles: frozenset[Role]) -> Iterator[None]:
        """Count the block as one call by `caller`.

        Raises ApiError if the caller has none of the `roles`, or is making too many calls.
        """
        if caller.role not in roles:
            who = "a host" if caller.role == "host" else f"a {caller.role} token"
            raise ApiError("forbidden", f"{who} may not do this; it takes an operator's token")
        account, now_s = self._accounts[caller.id], time.monotonic()
        earned = (now_s - account.counted_s) * CALLS_PER_SECOND
        account.allowance, account.counted_s = (
            min(CALLS_PER_SECOND, account.allowance + earned),
            now_s,
        )
        if account.allowance < 1 or account.running >= CALLS_AT_ONCE:
            raise ApiError(
                "busy",
                f"busy: a caller may make {CALLS_PER_SECOND} calls a second,"
                f" fewer if they are costly, and {CALLS_AT_ONCE} at once; try again shortly",
            )
        account.allowance -= 1
        account.running += 1
        try:
            yield
        finally:
            account.running -= 1

    def _once(
        self,
        caller: Caller,
        operation: Operation,
        given: Mapping[str, Any],
        key: str,
        as_text: bool,
    ) -> Reply:
        """Run a change once for each key. A retry waits for the first call's reply, and gets that.

        An error is not kept, so that a retry after it runs the change again.
        """
        if not 1 <= len(key) <= MAX_KEY_LENGTH:
            raise InputError(f"an idempotency key needs from 1 to {MAX_KEY_LENGTH} characters")
        attempts, now_s = self._accounts[caller.id].attempts, time.monotonic()
        while attempts and next(iter(attempts.values())).made_s < now_s - KEPT_SECONDS:
            attempts.popitem(last=False)
        fingerprint = _fingerprint(caller.id, sorted(caller.hosts), key, operation.name, given)
        if earlier := attempts.get(key):
            if earlier.fingerprint != fingerprint:
                raise InputError(f"the key {quoted(key)} was used for a different call")
            repeated: Reply = earlier.reply.wait()
            return repeated
        attempt = attempts[key] = _Attempt(fingerprint, now_s)
        if len(attempts) > KEPT_REPLIES:
            attempts.popitem(last=False)
        reply = self._run(caller, operation, given, fingerprint, as_text)
        attempt.reply.send(reply)
        if reply.status >= 400 and reply.status != REFUSED:
            attempts.pop(key, None)
        return reply

    def _run(
        self,
        caller: Caller,
        operation: Operation,
        given: Mapping[str, Any],
        key: str | None,
        as_text: bool,
    ) -> Reply:
        # Two changes under way at once could each find room in a quota that holds one of them.
        takes_turns = caller.quota and operation.changes and operation.name not in _NEED_NO_ROOM
        try:
            arguments = read_arguments(operation.arguments, given, as_text)
            with self._accounts[caller.id].turn if takes_turns else nullcontext():
                body = operation.run(
                    Call(self.controller, self.access, self.usage, caller, key), arguments
                )
        except RtchanError as error:
            return error_reply(error)
        except Exception:
            _log.exception("%s failed for %s", operation.name, caller.id)
            return error_reply(RtchanError(FAULT))
        if getattr(arguments, "dry_run", False):  # a question, and a refusal answers it
            return Reply(200, body)
        refused = operation.may_refuse and body["status"] == "refused"
        return Reply(REFUSED if refused else operation.status, body)


def _fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]
