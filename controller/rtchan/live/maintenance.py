"""The switches and links that an operator has taken out of service, kept across restarts."""

from rtchan.live.journal import Journal
from rtchan.model.drain_target import DrainTarget, named
from rtchan.service.service import Service
from rtchan.store.interface import StoreError

_RECORD = "drained"


def drained_targets(journal: Journal) -> list[DrainTarget]:
    return [tuple(target) for target in journal.record(_RECORD).get("places", ())]


def set_drained(journal: Journal, service: Service, target: DrainTarget, is_drained: bool) -> None:
    """Store that a switch or link is drained or no longer is, and tell the service.

    On StoreError nothing is changed.
    """
    before = drained_targets(journal)
    targets = sorted({*before, target} if is_drained else set(before) - {target})
    if targets != before:
        _keep(journal, targets)
        try:
            journal.write((), service.next_number)
        except StoreError:
            _keep(journal, before)
            raise
        event = "drained" if is_drained else "undrained"
        journal.announce(event, f"{named(target)} is {event}")
    service.set_drained(targets)


def forget_drained(journal: Journal, service: Service) -> None:
    if service.drained:
        _keep(journal, [])
        service.set_drained(())


def _keep(journal: Journal, targets: list[DrainTarget]) -> None:
    journal.keep(_RECORD, {"places": [list(target) for target in targets]})
