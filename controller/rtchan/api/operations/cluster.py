"""The controllers that share a store, and which of them leads."""

from typing import Literal

from typing_extensions import TypedDict

from rtchan.api.access import OBSERVERS
from rtchan.api.inputs import Arguments
from rtchan.api.operation import Call, operation
from rtchan.live.cluster.member import Member


class MemberJson(TypedDict):
    """One controller of a cluster. Its role is unknown while there is no quorum."""

    name: str
    url: str
    role: Literal["leader", "standby", "unknown"]
    switches: int
    pid: int


class ClusterJson(TypedDict):
    """The controllers that share the store, as the one named in `answered_by` sees them."""

    store: Literal["sqlite", "etcd"]
    quorum: bool
    leader: str | None
    term: int | None
    answered_by: str | None
    members: list[MemberJson]
    warnings: list[str]


@operation("cluster", OBSERVERS)
def show_cluster(call: Call, arguments: Arguments) -> ClusterJson:
    """Show the controllers, and which of them leads.

    On SQLite there are no members. Without a quorum, they are those that were last seen.
    """
    member = call.controller
    shown = ClusterJson(
        store="sqlite",
        quorum=True,
        leader=None,
        term=None,
        answered_by=None,
        members=[],
        warnings=[],
    )
    if not isinstance(member, Member):
        return shown
    election = member.store.election
    shown.update({"store": "etcd", "quorum": not member.trouble, "answered_by": member.name})
    if member.trouble:
        shown["warnings"].append(f"{member.trouble}; existing channels keep running")
    elif election.term:
        shown.update({"leader": election.term.leader, "term": election.term.number})
    for name, card in sorted(election.members.items()):
        row = MemberJson(
            name=name,
            url=card.get("url", ""),
            role="unknown",
            switches=card.get("switches", 0),
            pid=card.get("pid", 0),
        )
        if not member.trouble:
            row["role"] = "leader" if name == shown["leader"] else "standby"
        shown["members"].append(row)
        if card.get("token", member.card["token"]) != member.card["token"]:
            shown["warnings"].append(
                f"{name} has another operator's token than {member.name};"
                " copy the file `token` of one state folder to all, and restart them in turn"
            )
    return shown
