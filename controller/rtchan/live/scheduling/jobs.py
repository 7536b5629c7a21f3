"""The changes that users have asked for, and the order in which they get their turn."""

from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Generic, NamedTuple, Protocol, TypeVar

from rtchan.model.network import Network
from rtchan.service.service import Service
from rtchan.service.steps import Decision

Decide = Callable[[Service, int], Decision]
"""Is given a service and the time. It may be called more than once, and on a copy."""


class Plan(NamedTuple):
    """A decision whose steps have yet to be made, with the time and the network that it is for."""

    decision: Decision
    made_ns: int
    network: Network
    keeps_id: bool = False


class Job(NamedTuple):
    """One change, on its way from a caller to its reply."""

    decide: Decide
    reply: Future[Decision]
    owner: str = ""
    """The source host. Releases and refreshes, which are always quick, have none."""
    plan: Plan | None = None
    outdated_plans: int = 0
    waits_until_ns: int | None = None
    """For how long it will step aside while the room that it needs is emptying."""
    is_last_resort: bool = False
    """Whether `decide` now looks for a place or a start that needs no such wait."""


class _Owned(Protocol):
    @property
    def owner(self) -> str: ...


Item = TypeVar("Item", bound=_Owned)


class FairQueue(Generic[Item]):
    """A queue in which owners take turns, so one host's many requests do not hold up another's."""

    def __init__(self) -> None:
        self._by_owner: OrderedDict[str, deque[Item]] = OrderedDict()
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Item]:
        return (item for items in self._by_owner.values() for item in items)

    def append(self, item: Item) -> None:
        self._by_owner.setdefault(item.owner, deque()).append(item)
        self._count += 1

    def extendleft(self, items: Iterable[Item]) -> None:
        """Put each item at the very front, so that the last is taken first."""
        for item in items:
            self._by_owner.setdefault(item.owner, deque()).appendleft(item)
            self._by_owner.move_to_end(item.owner, last=False)
            self._count += 1

    def popleft(self) -> Item:
        owner, items = self._by_owner.popitem(last=False)
        item = items.popleft()
        if items:
            self._by_owner[owner] = items
        self._count -= 1
        return item
