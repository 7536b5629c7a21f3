"""Playing a sweep's runs on all cores, in processes that never outlive the command."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, MutableSequence, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from rtchan.model.errors import RtchanError
from rtchan.sim.sweep.replication import Experiment, Run, Tally, play

Report = Callable[[int, int], None]
"""Hears how many requests have been decided, and about how many there are."""

_REPORT_S = 0.25

_experiment: Experiment
_decided: MutableSequence[int]
"""Both are set in each worker. The counts, one for each run, are shared with the parent."""


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def playing(
    experiment: Experiment, runs: Sequence[Run], jobs: int
) -> Iterator[Callable[[Report], list[Tally]]]:
    """Start the runs, and give a function that waits for their tallies, in the order of `runs`.

    The workers are forked here, so start no thread, such as a progress bar's, before this.
    """
    context = multiprocessing.get_context("fork")
    decided: Any = context.RawArray("q", len(runs))
    total = sum(experiment.length(run.load) for run in runs)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(min(jobs, len(runs)), context, _prepare, (experiment, decided))

    def tallies(report: Report) -> list[Tally]:
        while True:
            done, pending = wait(futures.values(), _REPORT_S, FIRST_EXCEPTION)
            for future in done:
                future.result()
            if not pending:
                return [futures[place].result() for place in range(len(runs))]
            report(min(sum(decided), total - 1), total)

    try:
        longest_first = sorted(range(len(runs)), key=lambda place: -runs[place].load)
        with _interrupts_held():
            futures = {place: pool.submit(_play, place, runs[place]) for place in longest_first}
        yield tallies
    except BrokenProcessPool:
        raise RtchanError("a process of the sweep was killed, perhaps for lack of memory") from None
    finally:
        with _interrupts_held():
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            pool.shutdown()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Put Ctrl-C off until the block ends. A process that is forked within it never hears one."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _prepare(experiment: Experiment, decided: MutableSequence[int]) -> None:
    global _experiment, _decided
    _experiment, _decided = experiment, decided
    gc.set_threshold(100_000)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _play(place: int, run: Run) -> Tally:
    def count() -> None:
        _decided[place] += 1

    return play(_experiment, run, count)
