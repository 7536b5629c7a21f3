"""One run of a sweep: one router at one load, from one seed."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from heapq import heappop, heappush
from itertools import chain, islice
from random import Random
from typing import NamedTuple

from rtchan.model.channel import Channel
from rtchan.model.network import Network
from rtchan.plugins.catalog import Catalog, stopping
from rtchan.plugins.process import RouterProcesses
from rtchan.routing.own.question import noting_failures
from rtchan.service.plan import routed_by
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from rtchan.service.steps import Decision
from rtchan.sim.sweep.workload import Arrival, Workload


class Experiment(NamedTuple):
    """What all the runs of a sweep have in common."""

    network: Network
    workload: Workload
    policy: Policy
    own_routers: Catalog
    arrivals: int
    """How many requests of each run are counted."""
    warm_up: float
    """How long a run goes on before that, in mean holding times of the longest-lived row."""
    seed: int

    def length(self, load: float) -> int:
        """About how many requests one run decides."""
        return round(load) + self.workload.warm_up_arrivals(load, self.warm_up) + self.arrivals

    def span_ns(self, load: float) -> float:
        """About how much time one run covers."""
        return self.length(load) * self.workload.mean_holding_ns / load


class Run(NamedTuple):
    """One replication. Runs that differ only in their router get the very same requests."""

    router: str
    load: float
    number: int


@dataclass
class Tally:
    """What became of the counted requests of one run."""

    refusals: Counter[str] = field(default_factory=Counter)
    """How many were refused, by reason."""
    messages: int = 0
    holding_ns: int = 0
    """The sum of the mean holding times of those admitted."""
    bit_ns: int = 0
    """The same sum, with each term multiplied by the rate that was granted."""
    offered_holding_ns: int = 0
    """The sum of the mean holding times of all."""
    failures: dict[str, str] = field(default_factory=dict)
    """The first thing that a user's router did wrong, if any, by its name."""


def play(experiment: Experiment, run: Run, on_request: Callable[[], None]) -> Tally:
    """Warm a new service up, and then count what it makes of the next requests."""
    workload, tally = experiment.workload, Tally()
    random = Random(f"{experiment.seed} {run.load!r} {run.number}")
    router_seed = random.getrandbits(32)
    own = {  # a process of its own, so that a router's state does not tie the runs together
        name: RouterProcesses(router.origin, router_seed)
        for name, router in experiment.own_routers.items()
        if name == run.router
    }
    watched = noting_failures(own, tally.failures)
    policy = replace(experiment.policy, advice=False, own_routers=watched)
    exchange = _Exchange(Service(experiment.network, policy), run.router, workload.books_ahead)
    arrivals = workload.arrivals(run.load, random)
    warm_up = islice(arrivals, workload.warm_up_arrivals(run.load, experiment.warm_up))
    with stopping(own):
        for arrival in chain(workload.already_there(run.load, random), warm_up):
            exchange.offer(arrival)
            on_request()
        for arrival in islice(arrivals, experiment.arrivals):
            _count(tally, arrival, exchange.offer(arrival))
            on_request()
    return tally


class _Exchange:
    """Offers requests to a service, and lets time pass between them.

    A channel is asked for without an end and released when its time is up, so it holds its ports
    for just that time, as in Erlang's model. Where some are booked ahead, the service has to know
    the ends, and then each channel also holds its ports for its guard times.
    """

    def __init__(self, service: Service, router: str, tells_ends: bool) -> None:
        self._service, self._router, self._tells_ends = service, router, tells_ends
        self._departures: list[tuple[int, str]] = []

    def offer(self, arrival: Arrival) -> Decision:
        service, (at_ns, request, _) = self._service, arrival
        while self._departures and self._departures[0][0] <= at_ns:
            end_ns, channel_id = heappop(self._departures)
            service.release(channel_id, end_ns)
        while (due_ns := service.next_due_ns()) is not None and due_ns <= at_ns:
            service.advance(due_ns)
        told_ns = request.duration_ns if self._tells_ends else None
        asked = routed_by(replace(request, duration_ns=told_ns), self._router)
        decision = service.request(asked, at_ns)
        if isinstance(decision.outcome, Channel) and not self._tells_ends:
            heappush(self._departures, (at_ns + (request.duration_ns or 0), decision.outcome.id))
        return decision


def _count(tally: Tally, arrival: Arrival, decision: Decision) -> None:
    tally.messages += decision.messages
    tally.offered_holding_ns += arrival.mean_holding_ns
    if isinstance(outcome := decision.outcome, Channel):
        tally.holding_ns += arrival.mean_holding_ns
        for way in filter(None, (outcome, decision.way_back)):
            tally.bit_ns += arrival.mean_holding_ns * way.bucket.rate_bps
    else:
        tally.refusals[outcome.reason] += 1
