"""The switches and links that an operator has taken out of service, kept across restarts."""

from rtchan.live.journal import Journal
from rtchan.model.drain_target import Place
from rtchan.service.service import Service
from rtchan.store.interface import StoreError

_RECORD = "drained"


def drained_places(journal: Journal) -> list[Place]:
    return [tuple(place) for place in journal.record(_RECORD).get("places", ())]


def set_drained(journal: Journal, service: Service, place: Place, is_drained: bool) -> None:
    """On StoreError nothing is changed."""
    before = drained_places(journal)
    places = sorted({*before, place} if is_drained else set(before) - {place})
    if places != before:
        _keep(journal, places)
        try:
            journal.write((), service.next_number)
        except StoreError:
            _keep(journal, before)
            raise
        event = "drained" if is_drained else "undrained"
        journal.announce(event, f"{'–'.join(place)} is {event}")
    service.set_drained(places)


def forget_drained(journal: Journal, service: Service) -> None:
    if service.drained:
        _keep(journal, [])
        service.set_drained(())


def _keep(journal: Journal, places: list[Place]) -> None:
    journal.keep(_RECORD, {"places": [list(place) for place in places]})
