"""etcd's version 3 API through its JSON gateway, on whichever member answers.

The gateway is plain HTTP, which green threads can wait on; gRPC's own threads cannot.
"""

import http.client
import json
import ssl
import time
from base64 import b64decode, b64encode
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from rtchan.model.errors import InputError
from rtchan.store.interface import StoreError

Json = dict[str, Any]

MAX_ENDPOINTS = 20

_FORM = "etcd[s]://[USER:PASSWORD@]HOST:PORT[,HOST:PORT...][/NAME][?ca=FILE&cert=FILE&key=FILE]"
_PAGE_KEYS = 2000
_PAGE_S = 10.0
_INVALID, _NOT_FOUND, _DENIED, _PRECONDITION, _OUT_OF_RANGE, _UNAUTHENTICATED = 3, 5, 7, 9, 11, 16
_FINAL = (_INVALID, _NOT_FOUND, _DENIED, _PRECONDITION, _OUT_OF_RANGE)
"""gRPC's codes for errors that every member would give."""


class RejectedError(StoreError):
    """etcd answered, and said no."""


@dataclass(frozen=True)
class Address:
    """Where an etcd cluster is and how to log in to it, as RTCHAN_STORE states it."""

    endpoints: tuple[tuple[str, int], ...]
    name: str = "rtchan"
    """Keys begin with /NAME/, so that several networks can share one etcd."""
    tls: Mapping[str, str] | None = None
    user: str = ""
    password: str = field(default="", repr=False)

    def __str__(self) -> str:
        return "etcd at " + ",".join(f"{host}:{port}" for host, port in self.endpoints)


def parse_address(text: str) -> Address:
    """Read the value of RTCHAN_STORE. An error never repeats it, since it may hold a password."""
    scheme, _, rest = text.partition("://")
    rest, _, query = rest.partition("?")
    login, _, rest = rest.rpartition("@")
    hosts, _, name = rest.partition("/")
    user, _, password = login.partition(":")
    files = dict(parse_qsl(query, keep_blank_values=True))
    try:
        endpoints = tuple(_endpoint(each.strip()) for each in hosts.split(","))
    except ValueError:
        endpoints = ()
    name = name.rstrip("/") or Address.name
    if scheme not in ("etcd", "etcds"):
        problem = "names no kind of store known here"
    elif not 0 < len(endpoints) <= MAX_ENDPOINTS:
        problem = f"needs from 1 to {MAX_ENDPOINTS} members, each as HOST:PORT"
    elif not (name.isascii() and name.replace("-", "").replace("_", "").isalnum()):
        problem = "may have only letters, digits, - and _ in its NAME"
    elif files.keys() - {"ca", "cert", "key"} or not all(files.values()):
        problem = "takes only the options ca, cert and key, each with a file"
    elif files and scheme == "etcd":
        problem = "names certificates, which need etcds://"
    elif ("key" in files and "cert" not in files) or bool(user) != bool(password):
        problem = "needs a cert with a key, and a password with a user"
    else:
        tls = files if scheme == "etcds" else None
        return Address(endpoints, name, tls, unquote(user), unquote(password))
    raise InputError(f"RTCHAN_STORE {problem}; leave it unset for SQLite, or write {_FORM}")


def _endpoint(text: str) -> tuple[str, int]:
    parts = urlsplit(f"//{text}")
    if not (parts.hostname and parts.port and text.isprintable()) or {" ", "#"} & set(text):
        raise ValueError(text)
    return parts.hostname.encode("idna").decode(), parts.port


class Etcd:
    """A client of one etcd cluster, which turns to the next member when one fails.

    Keys are given without the /NAME/ prefix. Green threads may share a client; other threads may
    not. `key`, `keys`, `put` and `holds` only build parts of a request, which `call` then sends.
    """

    def __init__(self, address: Address) -> None:
        self.address = address
        self._prefix = f"/{address.name}/"
        self._tls = None if address.tls is None else _tls_context(address.tls)
        self._member = 0
        self._idle: list[http.client.HTTPConnection] = []
        self._token = ""

    def key(self, name: str) -> Json:
        return {"key": packed((self._prefix + name).encode())}

    def keys(self, start: str) -> Json:
        """The range of all keys that begin with `start`."""
        first = (self._prefix + start).encode()
        return {"key": packed(first), "range_end": packed(first[:-1] + bytes([first[-1] + 1]))}

    def put(self, name: str, value: bytes, lease: str = "0") -> Json:
        return {"request_put": {**self.key(name), "value": packed(value), "lease": lease}}

    def holds(self, name: str, value: bytes | None) -> Json:
        """A transaction's condition that a key has this value, or with None that it is absent."""
        if value is None:
            return {**self.key(name), "target": "VERSION", "version": 0}
        return {**self.key(name), "target": "VALUE", "value": packed(value)}

    def pair(self, entry: Json) -> tuple[str, bytes]:
        """Decode an entry of etcd's reply into its key, without the prefix, and its value."""
        name = b64decode(entry["key"]).decode().removeprefix(self._prefix)
        return name, b64decode(entry.get("value", ""))

    def call(self, method: str, body: Json, timeout_s: float = 1.0) -> Json:
        """Send a request, trying each member once. So the request must be harmless to repeat."""
        for _ in self.address.endpoints:
            member = self._member
            try:
                return self._call_here(method, body, timeout_s)
            except RejectedError:
                raise
            except (OSError, http.client.HTTPException, ValueError, StoreError) as error:
                cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
                if member == self._member:
                    self._member = (member + 1) % len(self.address.endpoints)
                    self.close()
        raise StoreError(f"{self.address} has no quorum, or cannot be reached ({cause})")

    def scan(self, start: str) -> tuple[dict[str, bytes], int]:
        """The keys that begin with `start`, all as of one revision, and that revision."""
        found: dict[str, bytes] = {}
        question = {**self.keys(start), "limit": _PAGE_KEYS}
        while True:
            page = self.call("kv/range", question, _PAGE_S if found else _PAGE_S / 4)
            found.update(map(self.pair, page.get("kvs", ())))
            revision = question.setdefault("revision", int(page["header"]["revision"]))
            if not page.get("more"):
                return found, revision
            question["key"] = packed(b64decode(page["kvs"][-1]["key"]) + b"\0")

    def watch(self, start: str, after: int, timeout_s: float) -> Generator[list[Json], None, None]:
        """Yield the changes after revision `after`, in lists that hold whole revisions.

        Raises RejectedError if etcd has compacted some of them away. It asks for one revision too
        many: before 3.4.36 and 3.5.18, a watch that starts at the very revision of a compaction
        silently lacks that revision's deletes.
        """
        connection = self._connect(timeout_s)
        question = {"create_request": {**self.keys(start), "start_revision": after}}
        try:
            for line in self._post(connection, "watch", question):
                result = self._result(line)
                if result.get("canceled") or result.get("compact_revision"):
                    raise RejectedError(f"{self.address} no longer has revision {after}")
                events = result.get("events", ())
                if new := [each for each in events if int(each["kv"]["mod_revision"]) > after]:
                    yield new
        except (OSError, http.client.HTTPException, ValueError):
            pass
        finally:
            connection.close()
        raise StoreError(f"{self.address} has stopped sending its changes")

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def _call_here(self, method: str, body: Json, timeout_s: float) -> Json:
        """Ask the current member, logging in first if there is no valid token."""
        if self._token or not self.address.user:
            try:
                return self._exchange(method, body, timeout_s)
            except StoreError:
                if self._token or not self.address.user:  # else the token has just run out
                    raise
        login = {"name": self.address.user, "password": self.address.password}
        self._token = self._exchange("auth/authenticate", login, _PAGE_S / 2)["token"]
        return self._exchange(method, body, timeout_s)

    def _exchange(self, method: str, body: Json, timeout_s: float) -> Json:
        member = self._member
        connection = self._idle.pop() if self._idle else self._connect(timeout_s)
        try:
            if connection.sock:
                connection.sock.settimeout(timeout_s)
            text = self._post(connection, method, body).read()
        except BaseException:
            connection.close()
            raise
        if member == self._member:
            self._idle.append(connection)
        else:
            connection.close()
        return self._result(text)

    def _connect(self, timeout_s: float) -> http.client.HTTPConnection:
        host, port = self.address.endpoints[self._member]
        if self._tls:
            return http.client.HTTPSConnection(host, port, timeout=timeout_s, context=self._tls)
        return http.client.HTTPConnection(host, port, timeout=timeout_s)

    def _post(
        self, connection: http.client.HTTPConnection, method: str, body: Json
    ) -> http.client.HTTPResponse:
        headers = {"Grpc-Metadata-Hasleader": "true"}  # a member without one says so at once
        if self._token:
            headers["Authorization"] = self._token
        connection.request("POST", f"/v3/{method}", json.dumps(body).encode(), headers)
        return connection.getresponse()

    def _result(self, text: bytes) -> Json:
        if text.startswith(b"404"):
            raise StoreError("it has no HTTP gateway; set etcd's enable-grpc-gateway to true")
        if not text.startswith(b"{"):
            raise StoreError(f"it answered {text[:120].decode(errors='replace').strip()!r}")
        reply = json.loads(text)
        result: Json = reply.get("result", reply)
        if "header" in result:
            return result
        error = reply["error"] if isinstance(reply.get("error"), dict) else reply
        code, message = error.get("code", error.get("grpc_code")), str(error.get("message"))
        if code == _UNAUTHENTICATED or "revision of auth store is old" in message:
            self._token = ""
        elif "space exceeded" in message:
            raise RejectedError(
                f"{self.address} says: database space exceeded;"
                " make room with etcdctl's compact, defrag and alarm disarm"
            )
        elif code in _FINAL:
            raise RejectedError(f"{self.address} says: {message.removeprefix('etcdserver: ')}")
        raise StoreError(message)


def packed(data: bytes) -> str:
    """Bytes as the gateway takes them, in base64."""
    return b64encode(data).decode()


def steady_s() -> float:
    """A monotonic clock that runs on while the machine is suspended, as a lease does."""
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def _tls_context(files: Mapping[str, str]) -> ssl.SSLContext:
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if "ca" in files:
            context.load_verify_locations(files["ca"])
        else:
            context.load_default_certs()
        if "cert" in files:
            context.load_cert_chain(files["cert"], files.get("key"), password="")
    except (OSError, ValueError) as error:
        names = ", ".join(files.values())
        raise InputError(f"cannot load RTCHAN_STORE's certificates ({names}): {error}") from None
    return context
