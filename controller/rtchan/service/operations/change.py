"""Carrying out what an owner changes: a channel's terms, or the members of its tree.

`modify.py` finds the place for each change, and this module commits it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from rtchan.admission.work import TurnOverError
from rtchan.model.channel import Channel, Refusal
from rtchan.model.errors import InputError
from rtchan.model.request import Amendment, Destination
from rtchan.model.states import EventKind
from rtchan.service import tree_members
from rtchan.service.channel_table import ChannelTable
from rtchan.service.lifecycle import Lifecycle
from rtchan.service.operations.modify import ChangeDecider
from rtchan.service.operations.repair import Repairer, missing_host
from rtchan.service.operations.two_way import TwoWayChangeDecider
from rtchan.service.placement import refusals
from rtchan.service.placement.placer import Placement
from rtchan.service.placement.protection import Placers
from rtchan.service.steps import Decision


class Changes:
    """Changes channels that have not ended. If a change is refused, all stays as it was."""

    def __init__(
        self, table: ChannelTable, lifecycle: Lifecycle, placers: Placers, repairer: Repairer
    ) -> None:
        self._table, self._lifecycle = table, lifecycle
        self._placers, self._repairer = placers, repairer
        self._network = table.ledger.network

    def modify(self, channel: Channel, amendment: Amendment, dry_run: bool) -> Decision:
        if asked_id := channel.way_back_of:
            raise InputError(
                f"channel {channel.id} is the way back of {asked_id}, and follows its terms;"
                f" modify {asked_id}, with --return-rate for the rate of {channel.id}"
            )
        if gone := missing_host(self._network, channel):
            raise InputError(f"the host {gone} of channel {channel.id} is not in the network")
        return self._change(channel, lambda it: it.modify(amendment), "modified", "", dry_run)

    def join(self, tree: Channel, destination: Destination) -> Decision:
        _check_is_tree(tree)
        if tree.status == "broken":
            raise InputError(
                f"channel {tree.id} is broken, so it has no tree to join yet: {tree.cause}"
            )
        member = destination._replace(host=self._network.host(destination.host).name)
        if member.host == tree.request.source:
            raise InputError(f"{member.host} is the source of channel {tree.id}")
        if member.host in tree.bounds_ns:
            if tree.bounds_ns[member.host] > (member.deadline_ns or tree.bound_ns):
                raise InputError(f"{member.host} is a member already, with a longer bound")
            return Decision(tree)
        return self._change(tree, lambda it: it.join(member), "joined", member.host)

    def leave(self, tree: Channel, host: str) -> Decision:
        _check_is_tree(tree)
        lifecycle, everyone = self._lifecycle, tree_members.with_all_members(tree).bounds_ns
        name = host if host in everyone else self._network.host(host).name
        if name not in everyone:
            raise InputError(f"{name} is not a member of channel {tree.id}")
        if len(everyone) == 1:
            step = lifecycle.end(tree, "its last member left")
            return Decision(step.after, [step])
        steps = []
        if tree.status != "broken" and name in tree.bounds_ns:
            if len(tree.bounds_ns) > 1:
                return self._change(tree, lambda it: it.leave(name), "left", name)
            steps.append(lifecycle.mark_broken(tree, "every member is cut off"))
        steps.append(lifecycle.drop_member(self._table.get(tree.id), name))
        if tree.status == "broken":  # that member may have been the trouble
            lifecycle.room_gains += 1
            with suppress(TurnOverError), lifecycle.in_flight.held():
                steps += self._repairer.mend(steps[-1].after)
        return Decision(steps[-1].after, steps)

    def _change(
        self,
        channel: Channel,
        decide: Callable[[ChangeDecider], Placement | Refusal],
        event: EventKind,
        detail: str,
        dry_run: bool = False,
    ) -> Decision:
        """Decide a change with the channel lifted out of the ledger, and commit it if it fits."""
        table, lifecycle = self._table, self._lifecycle
        back = table.partner(channel)
        two_way = TwoWayChangeDecider(table, self._placers, channel, back) if back else None
        decider = two_way or ChangeDecider(table, self._placers.for_change(channel), channel)
        with table.ledger.work.decision(), table.lifted(channel):
            placement = decide(decider)
        if isinstance(placement, Refusal):
            return Decision(refusals.with_drains(table, placement))
        placed = [(channel, placement)]
        if back and two_way and two_way.way_back:
            placed.append((back, two_way.way_back))
        if dry_run:
            return Decision.granting([self._changed(*each) for each in placed])
        steps = lifecycle.commit_moves(decider.moves, channel.id)
        for before, found in placed:
            assert found.reservation
            after = self._changed(before, found)
            steps.append(
                lifecycle.commit_placement(before, after, found.reservation, event, detail)
            )
        changed = [step.after for step in steps[-len(placed) :]]
        return Decision.granting(changed, lifecycle.with_waits(steps))

    def _changed(self, channel: Channel, placement: Placement) -> Channel:
        """The channel as it would be with the terms and the place of `placement`."""
        (request, bucket, window, *_), reservation, _ = placement
        assert reservation
        omitted = tuple(pair for pair in channel.omitted if pair[0] not in reservation.bounds_ns)
        after = replace(channel, request=request, bucket=bucket, window=window, omitted=omitted)
        after = tree_members.no_longer_cut_off(after, reservation.bounds_ns)
        return self._lifecycle.with_reservation(after, reservation)


def _check_is_tree(channel: Channel) -> None:
    if not channel.group:
        raise InputError(
            f"channel {channel.id} has no group, so no members;"
            " ask for several destinations, or give --group"
        )
