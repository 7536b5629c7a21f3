"""Taking back steps that the store or a switch did not accept, or that have to wait."""

from collections.abc import Sequence
from dataclasses import replace

from rtchan.model.states import EventKind
from rtchan.service.channel_table import ChannelTable
from rtchan.service.steps import Step


def undo(table: ChannelTable, steps: Sequence[Step]) -> list[Step]:
    """Put each channel back as it was before `steps`, and return the steps that say so.

    Nothing is tested, so no other channel may have taken the room that `steps` gave up.
    """
    inverse = []
    for before, after, event, _, emptying_ns, _ in reversed(steps):
        if before is None:
            table.erase(after)
            before = replace(after, status="ended", installed=False, cause="it was undone")
        else:
            if before.id in table.ledger.reservations:
                table.ledger.release(before.id)
            table.put(before)
        undone: EventKind = "ended" if event == "admitted" else "modified"
        inverse.append(Step(after, before, undone, f"'{event}' was undone", emptying_ns))
    return inverse
