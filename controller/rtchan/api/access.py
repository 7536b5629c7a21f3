"""Who is asking, and what they may see and do. Tokens and limits are records in the store."""

import hashlib
import hmac
import os
import secrets
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, cast

from eventlet.semaphore import Semaphore

from rtchan.api.errors import ApiError
from rtchan.model.channel import Channel
from rtchan.model.errors import InputError, NotFoundError, RtchanError, did_you_mean, quoted
from rtchan.protocol.shapes import IdentityJson, LimitJson, QuotaJson
from rtchan.store.interface import Record, Store, StoreError

Role = Literal["operator", "read-only", "tenant", "host"]

ANYONE: frozenset[Role] = frozenset({"operator", "read-only", "tenant", "host"})
OWNERS: frozenset[Role] = ANYONE - {"read-only"}
OBSERVERS: frozenset[Role] = frozenset({"operator", "read-only"})
OPERATORS: frozenset[Role] = frozenset({"operator"})

EVERY_HOST = "*"
MAX_TOKENS = 10_000

_OPERATOR = "operator"
_RECORD_VERSION = 1
_FRESH_S = 1.0
"""How long records from the store are cached.

Changes made here count at once, and those made by another user of the store within this time.
"""


@dataclass(frozen=True)
class Caller:
    """Who is making a call: the holder of a token, or a host that asks in-band."""

    name: str
    role: Role
    hosts: frozenset[str] = frozenset()
    """The sources that a tenant or a host acts for."""
    quota: QuotaJson = field(default_factory=QuotaJson)

    @property
    def id(self) -> str:
        """The name with the role, which tells a host from a token of the same name."""
        return f"{self.role}:{self.name}"

    def acts_for(self, host: str) -> bool:
        """Whether the caller may ask for and change the channels that `host` sends."""
        return self.role == "operator" or host in self.hosts

    def sees(self, channel: Channel) -> bool:
        """Whether the caller may see the channel.

        Besides its own, a host sees what is sent to it, because it needs the group address.
        """
        request = channel.request
        if self.role in OBSERVERS or request.source in self.hosts or channel.owner in self.hosts:
            return True
        members = (*request.destinations, *(each.member for each in channel.cut_off))
        return self.role == "host" and any(to.host == self.name for to in members)

    def identity(self) -> IdentityJson:
        shown = {"name": self.name, "role": self.role, "hosts": sorted(self.hosts), **self.quota}
        return cast(IdentityJson, shown)


class Access:
    """Turns tokens and hosts into callers, and keeps the tokens and the hosts' limits.

    Of a token, only the hash is stored.
    """

    def __init__(self, store: Store, operator_token: str) -> None:
        self._store = store
        self._operator_digest = _digest(operator_token)
        self._read: dict[str, tuple[float, dict[str, Record]]] = {}
        self._writes = 0
        self._creating = threading.Lock()
        self._turns: dict[str, Any] = defaultdict(Semaphore)

    @property
    def operator_mark(self) -> str:
        """A fingerprint that shows whether two controllers have the same operator's token.

        It gives away nothing about the token.
        """
        return _digest(self._operator_digest)[:12]

    def forget(self) -> None:
        """Drop the cached records, because those in the store have changed."""
        self._writes += 1
        self._read.clear()

    def caller(self, token: str) -> Caller:
        """Who holds this token. Raises ApiError if it is wrong or was revoked."""
        digest = _digest(token)
        if hmac.compare_digest(digest, self._operator_digest):
            return Caller(_OPERATOR, "operator")
        record = self._records("token").get(digest)
        if record is None:
            raise ApiError("unauthorized", "this token is wrong, or it was revoked")
        return _token_caller(record)

    def host(self, name: str) -> Caller:
        """The caller for a host that asks in-band, with the quota that is set for it."""
        return Caller(name, "host", frozenset({name}), quota_of(self.limit(name)))

    def tokens(self) -> list[Caller]:
        callers = map(_token_caller, self._records("token").values())
        return sorted(callers, key=lambda caller: caller.name)

    def create_token(self, caller: Caller) -> str:
        """Make a token for `caller`, and return it. It cannot be read back later."""
        with self._creating:  # or two could take one name while the store is waited for
            return self._create_token(caller)

    def _create_token(self, caller: Caller) -> str:
        names = {known.name for known in self.tokens()}
        if caller.name in names or caller.name == _OPERATOR:
            raise InputError(f"there is a token {quoted(caller.name)} already")
        if len(names) >= MAX_TOKENS:
            raise InputError(f"there are {MAX_TOKENS} tokens, which is the limit; revoke some")
        token = _new_token()
        self._write("token", _digest(token), caller.identity())
        return token

    def revoke_token(self, name: str) -> Caller:
        for digest, record in self._records("token").items():
            if (caller := _token_caller(record)).name == name:
                self._write("token", digest, None)
                return caller
        if name == _OPERATOR:
            raise InputError(
                "to replace the operator's token, delete the file `token` in the state folder"
                " and restart the controller"
            )
        hint = did_you_mean(name, (caller.name for caller in self.tokens()))
        raise NotFoundError(f"there is no token {quoted(name)}{hint}")

    def limit(self, host: str) -> LimitJson:
        """The limits that apply to `host`: its own values, else those set for every host."""
        records = self._records("limit")
        found: dict[str, Any] = {}
        for name in (EVERY_HOST, host):
            if name in records:
                found |= records[name]
        return cast(LimitJson, found | {"host": host})

    def limits(self) -> list[LimitJson]:
        records = self._records("limit")
        return [cast(LimitJson, records[host]) for host in sorted(records)]

    def set_limit(self, limit: LimitJson) -> None:
        """Replace a host's limits. A limit that has only the host's name removes them."""
        self._write("limit", limit["host"], limit if len(limit) > 1 else None)

    @contextmanager
    def turns(self, hosts: Iterable[str]) -> Iterator[None]:
        """Within this, no other call uses the quota of these hosts.

        They are always taken in the same order, so that two calls never wait for each other.
        """
        with ExitStack() as taken:
            for host in sorted(set(hosts)):
                taken.enter_context(self._turns[host])
            yield

    def accepts(self, destination: str, source: str) -> bool:
        """Whether the limits of the host `destination` let `source` have a channel to it."""
        sources = self.limit(destination).get("accept_from")
        return sources is None or source in sources

    def _records(self, kind: str) -> dict[str, Record]:
        known, now_s, writes = self._read.get(kind), time.monotonic(), self._writes
        if known and now_s < known[0] + _FRESH_S:
            return known[1]
        try:
            stored = self._store.records(kind)
        except StoreError:
            if known:  # reading channels needs no store, and should outlast it
                return known[1]
            raise
        if any(record["version"] > _RECORD_VERSION for record in stored.values()):
            raise RtchanError(f"the store holds {kind}s from a newer rtchan; upgrade this one")
        records: dict[str, Record] = {
            name: {field: value for field, value in record.items() if field != "version"}
            for name, record in stored.items()
        }
        if writes == self._writes:
            self._read[kind] = now_s, records
        return records

    def _write(self, kind: str, name: str, record: Record | None) -> None:
        if record is None:
            self._store.delete_record(kind, name)
        else:
            self._store.put_record(kind, name, {"version": _RECORD_VERSION, **record})
        self._writes += 1
        self._read.pop(kind, None)


def quota_of(fields: Mapping[str, Any]) -> QuotaJson:
    """Pick out the fields that belong to a quota and have a value."""
    names = QuotaJson.__annotations__
    return cast(QuotaJson, {name: fields[name] for name in names if fields.get(name) is not None})


def operator_token(path: Path) -> str:
    """Read the token in `path`. If there is none, make one that only the file's owner can read."""
    try:
        if path.exists() and (token := path.read_text("ascii").strip()):
            return token
        token = _new_token()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(token + "\n")
    except (OSError, UnicodeError) as error:
        raise RtchanError(f"cannot keep the operator's token in {path}: {error}") from None
    return token


def _new_token() -> str:
    return "rtchan_" + secrets.token_hex(24)


def _digest(token: str) -> str:
    """Tokens are long and random, so a slow or salted hash would add nothing."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def _token_caller(record: Record) -> Caller:
    return Caller(record["name"], record["role"], frozenset(record["hosts"]), quota_of(record))
