"""What has happened and is yet to be stored. Everything noted between two writes shares one."""

import logging
from collections.abc import Hashable, Sequence

from rtchan.live.clock import Clock
from rtchan.model.channel import Channel
from rtchan.service.steps import Step
from rtchan.store.interface import MAX_EVENTS, Event, Record, Store, StoreError

_LOG = logging.getLogger("rtchan")
_MAX_WARNINGS = 100
_RECORDS = "controller"


class Journal:
    """Collects changed channels, events and records, and writes them to the store together.

    The effects of time and of failures cannot be undone when the store fails, so they wait here
    until it is back.
    """

    def __init__(self, store: Store, clock: Clock, last_event_number: int) -> None:
        self.last_event_number = last_event_number
        """Of those that are stored."""
        self.warnings: dict[Hashable, str] = {}
        self.trouble: str | None = None
        """Why the latest write failed, if it did."""
        self.failed_ns = 0
        """When a write last failed."""
        self.unsaved: dict[str, Channel] = {}
        self._store, self._clock = store, clock
        self._events: list[Event] = []
        self._records = kept_records(store)
        self._unsaved_records: set[str] = set()

    def note(self, steps: Sequence[Step]) -> None:
        """Keep steps that have happened, for the next write."""
        self.unsaved.update((step.after.id, step.after) for step in steps)
        self._events += self._events_of(steps)

    def announce(self, kind: str, detail: str, channel: Channel | None = None) -> None:
        """Log an event that is not a step of a channel, and keep it for the next write."""
        _LOG.log(logging.WARNING if kind == "warning" else logging.INFO, "rtchan: %s", detail)
        about = (channel.id, channel.request.source) if channel else ()
        self._events.append(Event(0, self._clock.now_ns(), kind, detail, *about))

    def warn(self, subject: Hashable, message: str | None) -> None:
        """Warn of `subject` once. A message of None says that all is well with it again."""
        if message is None:
            self.warnings.pop(subject, None)
        elif subject not in self.warnings:
            self.warnings[subject] = message
            self.announce("warning", message)
            if len(self.warnings) > _MAX_WARNINGS:
                del self.warnings[next(iter(self.warnings))]

    def record(self, name: str) -> Record:
        """What the controller has kept under this name across restarts. It may be empty."""
        return self._records.get(name, {})

    def keep(self, name: str, record: Record) -> None:
        """Replace the record of this name, at the next write."""
        if record != self.record(name):
            self._records[name] = record
            self._unsaved_records.add(name)

    def write(self, steps: Sequence[Step], next_number: int) -> None:
        """Store what waits, and `steps`. On StoreError nothing of `steps` is kept."""
        if lead_ns := self._clock.lead_ns:
            self.keep("clock", {"lead_ns": lead_ns})
        del self._events[:-MAX_EVENTS]
        noted = len(self._events)  # other threads may add more while the store is waited for
        channels = [*self.unsaved.values(), *(step.after for step in steps)]
        events = [
            event._replace(number=self.last_event_number + place)
            for place, event in enumerate(self._events + self._events_of(steps), 1)
        ]
        try:
            for name in sorted(self._unsaved_records):
                self._store.put_record(_RECORDS, name, record := self._records[name])
                if record is self._records[name]:
                    self._unsaved_records.discard(name)
            if channels or events:
                self._store.commit(channels, events, next_number)
                self.warn("store", None)
                self.trouble = None
        except StoreError as error:
            self.trouble, self.failed_ns = str(error), self._clock.now_ns()
            self.warn("store", str(error))
            raise
        self.last_event_number += len(events)
        self.unsaved.clear()
        del self._events[:noted]

    def _events_of(self, steps: Sequence[Step]) -> list[Event]:
        now_ns = self._clock.now_ns()
        return [
            Event(0, now_ns, step.event, step.detail, step.after.id, step.after.request.source)
            for step in steps
            if step.event != "refreshed"
        ]


def kept_records(store: Store) -> dict[str, Record]:
    return store.records(_RECORDS)
