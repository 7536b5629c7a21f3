"""A controller that is one of several on etcd: the leader, or a standby that follows it."""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rtchan.formats.settings import Settings
from rtchan.live.cluster.standby import DEPOSED, StandbyEngine, StandbyJournal, StandbyWorker
from rtchan.live.controller import READY_PATIENCE_S, Controller
from rtchan.live.scheduling.jobs import Decide
from rtchan.model.channel import Channel
from rtchan.model.errors import NotFoundError, UnavailableError
from rtchan.openflow.connection import Connection
from rtchan.openflow.roles import EQUAL, MASTER, SLAVE, FencedConnection, Role
from rtchan.service.steps import Decision
from rtchan.store.etcd.client import steady_s
from rtchan.store.etcd.election import LEASE_S, in_thread
from rtchan.store.etcd.store import EtcdStore
from rtchan.store.interface import Record, StoreError

_LOOK_S = 0.1
_GIVE_WAY_S = 3.0
"""For so long a controller that no switch reaches leaves the lead to one that has switches."""
_YIELD_S = 1.0

_LOG = logging.getLogger("rtchan")


class Member(Controller):
    """A controller that takes part in the election, and serves changes only while it leads."""

    PARTS = StandbyJournal, StandbyEngine, StandbyWorker
    store: EtcdStore
    _journal: StandbyJournal

    def __init__(self, store: EtcdStore, settings: Settings) -> None:
        super().__init__(store, settings)
        self.name = ""
        self.card: dict[str, Any] = {}
        """What the other members are told of this one."""
        self.trouble: str | None = None
        """Why etcd does not answer."""
        self._election = store.election
        self._is_running = True
        self._answered_s = self._led_s = self._had_switches_s = steady_s()

    def introduce(self, url: str, token_mark: str) -> None:
        """Set what the other members are told of this one. Call this before `start`.

        Members that have the same operator's token have the same `token_mark`.
        """
        self.name = f"{socket.gethostname()}:{url.rpartition(':')[2]}"
        self.card = {"url": url, "token": token_mark, "pid": os.getpid()}

    def start(self) -> None:
        super().start()
        in_thread(self._take_part)

    def stop(self) -> None:
        """Stop, and resign so that another member takes over at once."""
        super().stop()
        self._is_running = False
        self._election.resign()
        leaving = threading.Thread(target=self.store.close, daemon=True)
        leaving.start()
        leaving.join(LEASE_S)

    def connection(
        self, dpid: int, write: Callable[[bytes], object], hang_up: Callable[[], None]
    ) -> Connection:
        return FencedConnection(dpid, write, hang_up, self._role)

    @property
    def is_leading(self) -> bool:
        return self._journal.term is not None and self._journal.term == self._election.own_term

    @property
    def leader(self) -> Record | None:
        """The card of another member that leads, while etcd vouches for that."""
        term = self._election.term
        if self.trouble or not term or term.leader == self.name:
            return None
        return self._election.members.get(term.leader)

    def await_leader(self) -> Record | None:
        """Wait until some member leads. Returns its card, or None if it is this one."""
        until_s = steady_s() + READY_PATIENCE_S
        while not (self.is_leading or self.leader):
            if self._is_cut_off or steady_s() > until_s:
                raise UnavailableError(f"unavailable: {self._waiting_for()}")
            time.sleep(_LOOK_S / 4)
        return None if self.is_leading else self.leader

    def catch_up(self) -> None:
        """On a standby: take in all that has been confirmed so far, if etcd answers."""
        if not (self.is_leading or self.trouble):
            with suppress(StoreError):
                self.store.rows.catch_up()
            if self.store.rows.news:
                self._worker.wake()
                self._worker.wait_for(lambda: not self.store.rows.news, _YIELD_S)

    def channel(self, channel_id: str) -> Channel:
        try:
            return super().channel(channel_id)
        except NotFoundError:
            if self.trouble:  # it may have been made since this member last heard from etcd
                raise UnavailableError(f"unavailable: {self._waiting_for()}") from None
            raise

    def yield_to_leader(self) -> None:
        """Wait a moment before answering a host, unless this member leads.

        A member that is cut off from etcd hears hosts, and a leader may hear them too.
        """
        if not self._election.own_term:
            time.sleep(_YIELD_S)

    def _submit(self, decide: Decide, owner: str = "") -> Decision:
        term = self._journal.term
        if not self.is_leading:
            raise UnavailableError(f"unavailable: {self._waiting_for() or DEPOSED}")
        decision = super()._submit(decide, owner)
        if term != self._election.own_term:  # it may be stored, and the next leader will know
            raise UnavailableError(DEPOSED)
        return decision

    def _waiting_for(self) -> str | None:
        if self.is_leading:
            return super()._waiting_for()
        if self.trouble:
            return f"{self.trouble}; existing channels keep running"
        if not (leader := self.leader):
            return "no controller leads yet"
        return None if leader.get("ready") else "the leader is not ready yet"

    @property
    def _is_cut_off(self) -> bool:
        return bool(self.trouble) and steady_s() > self._answered_s + LEASE_S

    def _role(self) -> Role:
        if term := self._election.own_term:
            return Role(MASTER, term.generation)
        # With no leader anywhere, hosts still need ARP replies, or their channels would stop.
        return Role(EQUAL if self._is_cut_off else SLAVE)

    def _take_part(self) -> None:
        """Follow the election, and keep this member's role at each switch in line with it."""
        while self._is_running:
            try:
                self._look()
            except StoreError as error:
                if not self.trouble:
                    _LOG.warning("rtchan: %s", error)
                self.trouble = str(error)
            except Exception:
                _LOG.exception("rtchan: an internal error; carrying on")
            # A copy, since starting a thread lets others run, and switches come and go.
            for switch in list(self._topology.switches.connected.values()):
                connection = switch.connection
                if isinstance(connection, FencedConnection) and connection.needs_settling:
                    in_thread(connection.settle)
            if self.store.rows.news or self._journal.term != self._election.own_term:
                self._worker.wake()
            time.sleep(_LOOK_S)

    def _look(self) -> None:
        """Read the election's state, and stand or resign if that is called for."""
        election = self._election
        election.look()
        if not election.own_term:
            self.store.rows.catch_up()
        switches = len(self._topology.switches.connected)
        is_ready = self.is_leading and not self._waiting_for()
        if not self._is_running:
            return
        election.join(self.name, {**self.card, "switches": switches, "ready": is_ready})
        now_s = steady_s()
        if switches or not any(card.get("switches") for card in election.members.values()):
            self._had_switches_s = now_s
        if election.term:
            self._led_s = now_s
            if election.own_term and now_s > self._had_switches_s + _GIVE_WAY_S:
                election.resign()
        elif not self._journal.term and (
            self._had_switches_s == now_s or now_s > self._led_s + _GIVE_WAY_S
        ):
            self.store.stand()
            self._had_switches_s = now_s
        self.trouble, self._answered_s = None, now_s
