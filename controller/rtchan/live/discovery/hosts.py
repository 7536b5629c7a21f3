"""ARP, and where hosts are. No host's ARP frame is ever forwarded, so there can be no storm."""

from collections import Counter
from ipaddress import IPv4Address
from typing import NamedTuple

from rtchan.live.discovery.topology import Topology
from rtchan.live.journal import Journal
from rtchan.model.network import Host
from rtchan.openflow import frames
from rtchan.openflow.frames import Arp, Sender
from rtchan.openflow.switches import End

CHALLENGE_ROUNDS = 4
"""For so long a host may defend its addresses before another port is given them."""

_QUESTION_ROUNDS = 4
_SEARCHES_PER_ROUND = 32
"""For one asking port."""


class _Claim(NamedTuple):
    """A sender's claim to addresses that hosts at the `rivals` have, open until a round."""

    sender: Sender
    rivals: list[End]
    until_round: int


class Hosts:
    """Answers hosts' ARP requests, and on a discovered network learns where hosts are."""

    def __init__(self, topology: Topology, journal: Journal) -> None:
        self._topology, self._journal = topology, journal
        self._round = 0
        self._claims: dict[End, _Claim] = {}
        self._questions: dict[tuple[End, Sender, str], int] = {}
        self._searched: set[str] = set()
        self._searches: Counter[End | None] = Counter()

    def hear(self, end: End, sender: Sender) -> Host | None:
        """The host that sent a frame, if its addresses are those of the port that it came in on."""
        topology = self._topology
        host = topology.host_at(end)
        if host and (host.ip, host.mac) == sender:
            self._claims = {at: c for at, c in self._claims.items() if end not in c.rivals}
            return host
        link = topology.links.at(end)
        if not _is_hostlike(sender) or (link and not host and not link.is_down):
            return None
        if not topology.is_discovered:
            if not (link and not host):
                topology.differs(end, f"has a sender {sender.ip} ({sender.mac})")
        elif end not in self._claims:
            rivals = [at for at in topology.survey.rivals(end, sender) if self._is_present(at)]
            if not rivals:
                self._learn(end, sender)
                return topology.host_at(end)
            self._claims[end] = _Claim(sender, rivals, self._round + CHALLENGE_ROUNDS)
        return None

    def hear_arp(self, end: End, arp: Arp, *, is_in_force: bool) -> None:
        """Learn from an ARP frame, and answer it now or once the target has been found.

        `is_in_force` says whether the switches have the rules for every host that is known.
        """
        is_known = self.hear(end, arp.sender) or end in self._claims
        if not (is_known and arp.is_request) or arp.target_ip == arp.sender.ip:
            return
        question = end, arp.sender, arp.target_ip
        if is_in_force and not self._topology.is_stale and self._answer(*question):
            return
        if self.find(arp.target_ip) or arp.target_ip == frames.CONTROLLER.ip:
            self._questions[question] = self._round + _QUESTION_ROUNDS
        elif self._topology.is_discovered and self._searches[end] < _SEARCHES_PER_ROUND:
            self._searches[end] += 1
            self._questions[question] = self._round + _QUESTION_ROUNDS
            self.search(arp.target_ip)

    def answer_waiting(self) -> None:
        """Answer the ARP requests that had to wait. Call this once the rules are in force.

        The packet that follows a reply is then delivered.
        """
        for question in list(self._questions):
            if self._answer(*question):
                self._questions.pop(question, None)

    def find(self, name_or_ip: str) -> Host | None:
        """The host of this name or address.

        A discovered one counts only while its link is there.
        """
        topology = self._topology
        host = topology.network.hosts.get(name_or_ip) or topology.hosts_by_ip.get(name_or_ip)
        if host and topology.is_discovered and not self._is_present(topology.end_of(host)):
            return None
        return host

    def search(self, ip: str) -> None:
        """Ask for `ip` by ARP at every port that may have a host, at most once in a round."""
        if ip not in self._searched:
            self._searched.add(ip)
            for end in (*self._topology.spare_ends(), *self._topology.survey.hosts):
                self._topology.switches.send(end, frames.search(ip))

    def next_round(self) -> None:
        """Ask the holders of disputed addresses to show themselves, and settle old claims."""
        self._round += 1
        self._searched.clear()
        self._searches.clear()
        self._questions = {q: until for q, until in self._questions.items() if until > self._round}
        topology = self._topology
        claims, self._claims = self._claims, {}
        for end, claim in claims.items():
            if not topology.is_discovered or end[0] not in topology.survey.switches:
                continue
            # A rival on a switch without a control connection cannot be asked, and so stays.
            if not all(at[0] in topology.switches.connected for at in claim.rivals):
                continue
            if claim.until_round >= self._round:
                self._claims[end] = claim
                for at in claim.rivals:
                    if rival := topology.survey.hosts.get(at):
                        topology.switches.send(at, frames.search(rival.ip))
            elif set(filter(self._is_present, topology.survey.rivals(end, claim.sender))) <= set(
                claim.rivals
            ):
                self._learn(end, claim.sender)

    def _answer(self, end: End, asker: Sender, target_ip: str) -> bool:
        host, found = self._topology.host_at(end), self.find(target_ip)
        target = Sender(found.ip, found.mac) if found else frames.CONTROLLER
        if not host or (host.ip, host.mac) != asker or target.ip != target_ip:
            return False
        self._topology.switches.send(end, frames.arp(target, asker, is_request=False))
        return True

    def _learn(self, end: End, sender: Sender) -> None:
        self._topology.survey.see_host(end, sender)
        self._topology.rebuild()
        place = f"{self._topology.name(end[0])} port {end[1]}"
        self._journal.announce("host_found", f"the host {sender.ip} is at {place}")

    def _is_present(self, end: End) -> bool:
        link = self._topology.links.at(end)
        return bool(link and not link.fault and self._topology.is_alive(end[0]))


def _is_hostlike(sender: Sender) -> bool:
    ip = IPv4Address(sender.ip)
    return not (
        ip.is_unspecified
        or ip.is_multicast
        or ip.is_loopback
        or ip.is_reserved
        or int(sender.mac[:2], 16) & 1
        or sender.ip == frames.CONTROLLER.ip
        or sender.mac in (frames.CONTROLLER.mac, frames.PROBE_MAC, frames.BOUNCE_MAC)
    )
