"""A connection to a switch that several controllers share (OpenFlow 1.3.5, 6.3.5 and 7.3.9).

A switch has one master. When a controller claims that role, the switch makes the previous master a
slave, and it turns down a claim whose generation is older than one that it has seen. So a deposed
leader's rules are rejected, however late they come.
"""

import logging
import struct
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

from rtchan.openflow import spec
from rtchan.openflow.connection import Connection, Exchange
from rtchan.openflow.encoding import Message

EQUAL, MASTER, SLAVE = spec.OFPCR_ROLE_EQUAL, spec.OFPCR_ROLE_MASTER, spec.OFPCR_ROLE_SLAVE

_ROLE = struct.Struct("!I4xQ")  # role, generation_id
_NO_GENERATION = 2**64 - 1
_CHANGES = (spec.OFPT_FLOW_MOD, spec.OFPT_GROUP_MOD, spec.OFPT_METER_MOD)
_SLAVE_TRIES = 5


class Role(NamedTuple):
    """What a controller is to a switch: EQUAL, MASTER or SLAVE."""

    kind: int
    generation: int = 0
    """Ranks a master's claim against those of earlier and later leaders."""


class FencedConnection(Connection):
    """A connection that does only what this controller's role allows.

    A slave only reads, an equal also sends frames, and a master also changes rules. `wanted` gives
    the role that this controller should have at the moment.
    """

    def __init__(
        self,
        dpid: int,
        write: Callable[[bytes], object],
        hang_up: Callable[[], None],
        wanted: Callable[[], Role],
    ) -> None:
        super().__init__(dpid, write, hang_up)
        self._wanted = wanted
        self._role: Role | None = None
        self._generation = _NO_GENERATION
        self._settling = threading.Lock()

    @property
    def needs_settling(self) -> bool:
        """Whether the wanted role has yet to be asked for."""
        return self.is_open and self._role != self._wanted() and not self._settling.locked()

    @property
    def may_change_rules(self) -> bool:
        return self._wanted().kind == MASTER

    def settle(self) -> None:
        """Ask the switch for the wanted role and wait for its answer. Hang up if it refuses."""
        with self._settling:
            while self.is_open and (role := self._wanted()) != self._role:
                self._role = None
                if self._become_slave() if role.kind == SLAVE else self._ask(role):
                    self._role = role
                elif self.is_open:
                    logging.getLogger("rtchan").warning(
                        "rtchan: the switch with dpid %#x denies this controller its role;"
                        " it has seen a later leader, or knows no roles",
                        self.dpid,
                    )
                    self.close()

    def post(self, message: Message) -> None:
        if (role := self._wanted()) == self._role and role.kind != SLAVE:
            super().post(message)

    def send(self, messages: Sequence[Message]) -> Exchange:
        if self._role != self._wanted():  # a new connection may do anything until it has a role
            self.settle()
        if self._wanted().kind != MASTER and any(each.type in _CHANGES for each in messages):
            self.close()
        return super().send(messages)

    def receive(self, message_type: int, xid: int, message: bytes) -> bool:
        if message_type == spec.OFPT_ROLE_REPLY and any(xid in each.xids for each in self._open):
            _, self._generation = _ROLE.unpack_from(message, spec.OFP_HEADER_SIZE)
            return True
        return super().receive(message_type, xid, message)

    def _become_slave(self) -> bool:
        """Claim the slave's role with the generation that the switch itself reports.

        That may rise between the question and the claim, so this tries several times.
        """
        return any(
            self._ask(Role(spec.OFPCR_ROLE_NOCHANGE))
            and self._ask(Role(SLAVE, self._generation % _NO_GENERATION))
            for _ in range(_SLAVE_TRIES)
        )

    def _ask(self, role: Role) -> bool:
        exchange = super().send([Message(spec.OFPT_ROLE_REQUEST, _ROLE.pack(*role))])
        return self.wait(exchange) and not exchange.errors
