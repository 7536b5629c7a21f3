"""Decisions that are too much work for one turn, worked out a slice at a time.

Each runs on its own copy of the service, as a coroutine that is suspended after every slice. The
real service goes on meanwhile, so what comes out is only a plan, which has to be tested again.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from greenlet import getcurrent, greenlet

from rtchan.live.scheduling.jobs import Decide, Plan
from rtchan.service.service import Service

SLICE_UNITS = 250
MOST_AT_ONCE = 4
"""Each has a copy of the ledger. Repairs do not count, and never wait for a place."""
REPAIRS = " repairs"
"""The owner of repairs and moves."""


class Task(NamedTuple):
    """A long decision, and the function that is to get its plan or its error."""

    owner: str
    decide: Decide
    on_done: Callable[[Plan | Exception], None]


class Background:
    """Runs long decisions in slices. Each owner has at most one under way, and those take turns."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._waiting: dict[str, deque[Task]] = {}
        self._running: deque[tuple[Task, Any]] = deque()
        self.work_done = 0

    def __len__(self) -> int:
        return len(self._running) + sum(map(len, self._waiting.values()))

    def add(self, task: Task) -> None:
        self._waiting.setdefault(task.owner, deque()).append(task)

    def run_slice(self, now_ns: int) -> None:
        """Start a task if one may, and give the next running task one slice of work."""
        self._start_next(now_ns)
        if not self._running:
            return
        task, coroutine = self._running.popleft()
        coroutine.parent = getcurrent()
        result = coroutine.switch()
        if not coroutine.dead:
            self._running.append((task, coroutine))
            return
        if others := self._waiting.pop(task.owner, None):  # they go behind the other owners'
            self._waiting[task.owner] = others
        task.on_done(result)

    def abandon(self) -> list[Task]:
        """Drop every task, and return them."""
        tasks = [task for task, _ in self._running]
        tasks += (task for waiting in self._waiting.values() for task in waiting)
        self._running.clear()
        self._waiting.clear()
        return tasks

    def _start_next(self, now_ns: int) -> None:
        busy = {task.owner for task, _ in self._running}
        has_place = len(busy - {REPAIRS}) < MOST_AT_ONCE
        for owner in self._waiting:
            if owner not in busy and (has_place or owner == REPAIRS):
                task = self._waiting[owner].popleft()
                if not self._waiting[owner]:
                    del self._waiting[owner]
                self._running.append((task, self._coroutine(task.decide, now_ns)))
                return

    def _coroutine(self, decide: Decide, now_ns: int) -> Any:
        """A coroutine that decides on a copy of the service, a slice at a time."""
        twin = self._service.copy()
        work, counted = twin.ledger.work, 0

        def count() -> None:
            nonlocal counted
            self.work_done += work.done - counted
            counted = work.done

        def suspend() -> None:
            count()
            parent: Any = getcurrent().parent
            parent.switch()

        def run() -> Plan | Exception:
            try:
                return Plan(decide(twin, now_ns), now_ns, twin.network)
            except Exception as error:
                return error
            finally:
                count()

        work.units_at_a_time, work.end_turn = SLICE_UNITS, suspend
        return greenlet(run)
