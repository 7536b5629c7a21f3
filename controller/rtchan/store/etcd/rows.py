"""Rows of text in etcd, with a whole copy in memory. Only the leader writes.

Each write also replaces the head, on condition that it is the one that the writer knew. So a write
can be repeated when its answer is lost, and the head tells whether it happened.

A write beyond etcd's limits is first put aside in parts. One small transaction then makes it count,
and its rows are spread to their own keys afterwards. Until they are, readers lay it over the rest.
"""

import json
import secrets
import threading
import time
import zlib
from collections import defaultdict
from collections.abc import Generator, Iterator, Mapping
from typing import NamedTuple, cast

from rtchan.store.etcd.client import Etcd, Json, RejectedError, steady_s
from rtchan.store.etcd.election import Election, Term
from rtchan.store.interface import FORMAT_VERSION, StoreError

MAX_OPERATIONS = 120
MAX_REQUEST_BYTES = 1_000_000
"""By default etcd takes 128 operations and 1.5 MiB."""

Changes = Mapping[str, str | None]
"""The new text for each row, under the key TABLE/NAME. None deletes the row."""

_DATA, _HEAD, _ASIDE, _ROWS = "data/", "data/head", "data/aside/", "data/rows/"
_PLAIN_BYTES = 4096
_WRITE_S, _ATTEMPT_S, _WATCH_S = 6.0, 1.5, 1.0


class Head(NamedTuple):
    """The value of the key that every write replaces, which identifies the state of all rows.

    `version` is the format, `number` counts writes, and `nonce` lets a writer recognise its own.
    """

    version: int = FORMAT_VERSION
    number: int = 0
    nonce: str = ""
    parts: int = 0
    """How many parts are put aside, of a write that counts but has not been spread yet."""


class Rows:
    """Tables of named rows: a copy in memory for reading, and atomic writes to etcd."""

    def __init__(self, etcd: Etcd, election: Election) -> None:
        self.tables: dict[str, dict[str, str]] = defaultdict(dict)
        """A table's rows are in the order of writing, or after a `load` in the order of names."""
        self.news: set[str] = set()
        """The rows that others have changed. Whoever follows them empties this."""
        self.head = Head()
        self.loads = 0
        self.lock = threading.RLock()
        self._etcd, self._election = etcd, election
        self._head_text: bytes | None = None
        self._revision = 0
        self._parts: dict[str, bytes] = {}
        self._watch: Generator[list[Json], None, None] | None = None

    def unchanged(self) -> list[Json]:
        """A transaction's conditions that hold only while this copy is current."""
        return [self._etcd.holds(_HEAD, self._head_text)]

    def load(self) -> None:
        """Read all rows afresh. Those that differ from the copy are added to `news`."""
        found, revision = self._etcd.scan(_DATA)
        head = self._read_head(found.get(_HEAD))
        rows: dict[str, str | None] = {
            f"{table}/{name}": None for table, names in self.tables.items() for name in names
        }
        rows |= {key[len(_ROWS) :]: _text(found[key]) for key in found if key.startswith(_ROWS)}
        self._parts = {key: part for key, part in found.items() if key.startswith(_ASIDE)}
        self.news |= self._apply({**rows, **self._put_aside(head)})
        for table, names in self.tables.items():
            self.tables[table] = dict(sorted(names.items()))
        self.head, self._head_text, self._revision = head, found.get(_HEAD), revision
        self.loads += 1
        self.stop_watching()

    def catch_up(self) -> None:
        """Take in all that was written before this call."""
        known = self.head
        entries = self._etcd.call("kv/range", self._etcd.key(_HEAD)).get("kvs")
        head = self._read_head(self._etcd.pair(entries[0])[1] if entries else None)
        if head == known:
            return
        with self.lock:
            if head.number <= known.number:  # etcd has been emptied, or set back
                self._election.resign()
                self.load()
            while entries and self._revision < int(entries[0]["mod_revision"]):
                self._take_next()

    def write(self, changes: Changes) -> None:
        """Make all of the changes or none.

        After a StoreError this member no longer leads, and it is for the next leader to see whether
        the write happened.
        """
        values = _values(changes)
        with self.lock:
            term = self._election.own_term
            if not term:
                raise StoreError("this controller does not lead, and so cannot write; ask again")
            self.stop_watching()
            try:
                self._spread(term)
                batches = list(self._batches(values))
                if len(batches) == 1:
                    self._commit(term, batches[0])
                else:
                    self._commit_in_parts(term, changes)
                self._apply(changes)
            except StoreError:
                self._election.resign()
                raise
            try:
                self._spread(term)
            except StoreError:  # it counts already, and the next leader will spread it
                self._election.resign()

    def stop_watching(self) -> None:
        if self._watch:
            self._watch.close()
            self._watch = None

    def _take_next(self) -> None:
        """Apply the next changes that etcd reports, or load all if it no longer has them."""
        watch = self._watch or self._etcd.watch(_DATA, self._revision, _WATCH_S)
        self._watch = None
        try:
            events = next(watch)
        except RejectedError:
            self.load()
            return
        self._watch = watch
        for event in events:
            key, value = self._etcd.pair(event["kv"])
            is_put = event.get("type") != "DELETE"
            if key.startswith(_ROWS):
                self.news |= self._apply({key[len(_ROWS) :]: _text(value) if is_put else None})
            elif key == _HEAD and is_put:
                self.head, self._head_text = self._read_head(value), value
                self.news |= self._apply(self._put_aside(self.head))
            elif is_put:
                self._parts[key] = value
            else:
                self._parts.pop(key, None)
            self._revision = int(event["kv"]["mod_revision"])

    def _apply(self, changes: Changes) -> set[str]:
        """Make changes in the copy in memory, and return the keys whose rows differed."""
        changed = set()
        for key, text in changes.items():
            table, _, name = key.partition("/")
            rows = self.tables[table]
            if rows.get(name) != text:
                changed.add(key)
                rows.pop(name, None)
                if text is not None:
                    rows[name] = text
        return changed

    def _commit(
        self, term: Term, operations: list[Json], parts: int = 0, version: int = FORMAT_VERSION
    ) -> None:
        """Run the operations and replace the head, in one transaction."""
        head = Head(version, self.head.number + 1, secrets.token_hex(8), parts)
        text = json.dumps(head._asdict()).encode()
        self._revision = self._transact(term, [*operations, self._etcd.put(_HEAD, text)], text)
        self.head, self._head_text = head, text

    def _commit_in_parts(self, term: Term, changes: Changes) -> None:
        whole = zlib.compress(json.dumps(changes).encode(), 1)
        starts = range(0, len(whole), MAX_REQUEST_BYTES)
        self._parts = {
            f"{_ASIDE}{number}": whole[at : at + MAX_REQUEST_BYTES]
            for number, at in enumerate(starts)
        }
        for key, part in self._parts.items():
            self._transact(term, [self._etcd.put(key, part)])
        self._commit(term, [], len(starts))

    def _spread(self, term: Term) -> None:
        """Write the rows that were put aside, if any, to their own keys, and delete the parts."""
        if self.head.parts:
            for batch in self._batches(_values(self._put_aside(self.head))):
                self._transact(term, batch)
            # An earlier release may have put these rows aside, so the format stays as it is.
            delete_parts = {"request_delete_range": self._etcd.keys(_ASIDE)}
            self._commit(term, [delete_parts], version=self.head.version)
            self._parts = {}

    def _put_aside(self, head: Head) -> Changes:
        """The changes that the parts named by `head` hold."""
        whole = b"".join(self._parts[f"{_ASIDE}{number}"] for number in range(head.parts))
        return cast(Changes, json.loads(zlib.decompress(whole))) if whole else {}

    def _batches(self, values: Mapping[str, bytes | None]) -> Iterator[list[Json]]:
        batch: list[Json] = []
        size_bytes = 0
        for key, value in values.items():
            row_bytes = len(key) + len(value or b"")
            if len(batch) == MAX_OPERATIONS or size_bytes + row_bytes > MAX_REQUEST_BYTES:
                yield batch
                batch, size_bytes = [], 0
            size_bytes += row_bytes
            if value is None:
                batch.append({"request_delete_range": self._etcd.key(_ROWS + key)})
            else:
                batch.append(self._etcd.put(_ROWS + key, value))
        yield batch

    def _transact(self, term: Term, operations: list[Json], head: bytes | None = None) -> int:
        """Run operations if this member still leads and its copy is current. Returns the revision.

        If the operations write a new head, pass it as `head`: it shows whether an attempt whose
        answer was lost got through.
        """
        transaction = {
            "compare": self._election.fence(term) + self.unchanged(),
            "success": operations,
            "failure": [{"request_range": self._etcd.key(_HEAD)}],
        }
        until_s = steady_s() + _WRITE_S
        while True:
            try:
                reply = self._etcd.call("kv/txn", transaction, _ATTEMPT_S)
                break
            except StoreError as error:
                is_over = self._election.own_term != term or steady_s() > until_s
                if is_over or isinstance(error, RejectedError):
                    raise
                time.sleep(0.05)
        if reply.get("succeeded"):
            return int(reply["header"]["revision"])
        for entry in reply["responses"][0]["response_range"].get("kvs", ()):
            if self._etcd.pair(entry)[1] == head:  # an earlier attempt got through
                return int(entry["mod_revision"])
        raise StoreError("this controller no longer leads, and so cannot write; ask again")

    def _read_head(self, text: bytes | None) -> Head:
        try:
            fields = json.loads(text) if text else Head()._asdict()
            if 1 <= fields["version"] <= FORMAT_VERSION:
                return Head(**fields)
        except (ValueError, LookupError, TypeError):
            pass
        raise RejectedError(
            f"what {self._etcd.address} holds under /{self._etcd.address.name}/ is from a newer"
            " rtchan, or not rtchan's; upgrade, or give RTCHAN_STORE another /NAME"
        )


def _values(changes: Changes) -> dict[str, bytes | None]:
    return {key: None if text is None else _value(key, text) for key, text in changes.items()}


def _value(key: str, text: str) -> bytes:
    value = text.encode()
    if len(value) > _PLAIN_BYTES:
        value = zlib.compress(value)
    if len(key) + len(value) > MAX_REQUEST_BYTES:
        raise StoreError(f"{key[:100]} is over the {MAX_REQUEST_BYTES} bytes that etcd is given")
    return value


def _text(value: bytes) -> str:
    """Decode a row. A compressed one begins with zlib's `x`, as no plain row does."""
    return (zlib.decompress(value) if value.startswith(b"x") else value).decode()
