from collections import Counter
from random import Random

import pytest

from rtchan.admission.demand import Demand
from rtchan.admission.ledger import Ledger
from rtchan.model.channel import Bucket
from rtchan.model.network import Link
from rtchan.model.quantity import MS, SECOND
from rtchan.model.window import Window
from rtchan.routing import spf, tickets
from rtchan.routing.explanation import Explanation
from rtchan.routing.path_query import PathQuery
from rtchan.routing.settings import TicketSettings
from rtchan.routing.tickets.adverts import Adverts, variation_ns
from rtchan.routing.tickets.issue import Advert, split, tickets_for
from rtchan.routing.tickets.probing import Probing, Tables
from tests.networks import MBPS, network_of
from tests.routing.unicast.cases import (
    DISCIPLINES,
    admit,
    check_against_brute_force,
    filling,
    router_query,
)


def path_query(mbps, deadline_ns):
    return PathQuery("h1", "h2", Demand(Bucket(mbps * MBPS, 1500), Window(0), 1500), deadline_ns)


def two_ways():
    """From a to z: one slow link, or two fast ones by way of b."""
    trunks = [Link(("a", "z"), 100 * MBPS, 20 * MS), Link(("a", "b"), 100 * MBPS), ("b", "z")]
    return Ledger(network_of([("h1", "a"), ("h2", "z"), *trunks], discipline="edd"))


@pytest.mark.parametrize(
    ("deadline", "issued"),
    [
        (79, (0, 0)),
        (80, (4, 0)),
        (90, (3, 3)),
        (100, (2, 6)),
        (119, (1, 6)),
        (140, (1, 4)),
        (180, (1, 2)),
    ],
)
def test_the_curves_of_figure_2(deadline, issued):
    assert tickets_for(TicketSettings(), deadline, Advert(100, 20, 0)) == issued


def test_a_split_keeps_every_ticket_and_favours_the_short_ways():
    random = Random(1)
    for _ in range(500):
        count = random.randint(0, 12)
        lengths = sorted(random.randint(1, 9) for _ in range(random.randint(1, 6)))
        parts = split(count, lengths)
        assert sum(parts) == count
        assert parts == sorted(parts, reverse=True)
        total = sum(1 / length for length in lengths)
        assert all(
            abs(n - count / each / total) < 1 for n, each in zip(parts, lengths, strict=True)
        )


def test_variation_converges_to_beta_times_the_change():
    assert variation_ns([100, 110] * 20, alpha=0.5, beta=3) == 30


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("seed", range(4))
def test_with_exact_state_a_feasible_request_is_never_refused(seed, discipline):
    ledger, queries = filling(seed, discipline, timed=seed == 3)
    route = tickets.make(ledger, {"tickets.period": "0s"})
    check_against_brute_force(ledger, route, queries, link_fails_at=20)


@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("loss", [0, 0.1])
def test_tickets_are_conserved_and_a_loss_ends_in_a_time_out(discipline, loss):
    ledger, queries = filling(7, discipline, 80)
    adverts, random, seen = Adverts(ledger, TicketSettings()), Random(1), Counter()
    for name, query in queries:
        ledger.now_ns += SECOND // 10
        lost = []

        def loses(probe, lost=lost):
            assert len(set(probe.path.nodes)) == len(probe.path.nodes)
            if random.random() < loss:
                lost.append(probe.yellow + probe.green)
                return True
            return False

        outcome = Probing(ledger, query, adverts.tables(query), lambda _: 1, None, loses).run(
            TicketSettings()
        )
        assert outcome.valid + outcome.invalid + sum(lost) == outcome.issued
        assert outcome.timed_out == bool(lost)
        seen.update(valid=outcome.valid, invalid=outcome.invalid, lost=len(lost))
        if outcome.best:
            admit(ledger, name, query, outcome.best.path.hops)
    assert seen["valid"]
    assert seen["invalid"]
    assert bool(seen["lost"]) == bool(loss)


@pytest.mark.parametrize(("deadline_ms", "route"), [(10, "abz"), (30, "az")])
def test_the_cheapest_feasible_path_wins(deadline_ms, route):
    hops = tickets.make(two_ways(), {})(router_query(path_query(1, deadline_ms * MS))).hops
    assert "".join(hop.node for hop in hops[1:]) == route


def test_figure_1_searches_three_paths_and_the_destination_answers():
    """The figure gives no delays. These make s send one ticket to i and two to j, as it shows."""
    links = [Link(tuple(ends), 100 * MBPS, MS) for ends in ("si", "sj", "it", "jt", "jk", "kt")]
    ledger = Ledger(network_of(links, discipline="edd"))
    query, lines = path_query(1, 4 * MS)._replace(source="s", destination="t"), []
    believed = {"s": (4, 2), "i": (2, 1), "j": (1, 1), "k": (0, 1), "t": (0, 0)}
    adverts = {node: Advert(ms * MS, ms * MS, hops) for node, (ms, hops) in believed.items()}
    tables = Tables(adverts, {node: hops for node, (_, hops) in believed.items()})
    three = TicketSettings(yellow=6, green_low=0, green_high=0)
    outcome = Probing(ledger, query, tables, lambda _: 1, Explanation(lines)).run(three)
    arrived = {line.split(" gets ")[1].split(",")[0] for line in lines if " gets " in line}
    assert (outcome.issued, arrived) == (3, {"s → i → t", "s → j → t", "s → j → k → t"})
    assert (outcome.probes, outcome.replies) == (6, 2)


def test_with_only_invalid_tickets_the_destination_tells_the_source():
    links = [("h1", "a"), ("a", "b"), Link(("b", "c"), 100 * MBPS), ("c", "h2")]
    ledger, query = Ledger(network_of(links, discipline="edd")), path_query(60, 10 * MS)
    route, lines = tickets.make(ledger, {}), []
    admit(ledger, "first", query, route(router_query(query)).hops)
    refused = route(router_query(query, lines))
    assert (refused.hops, refused.messages) == ((), 4 + 4)
    assert lines[-2].endswith("h2 rejects the request, and tells h1")


def test_a_change_is_not_known_until_the_next_period():
    links = [("h1", "a"), ("a", "b"), Link(("b", "c"), 100 * MBPS), ("c", "h2")]
    ledger, query = Ledger(network_of(links, discipline="edd")), path_query(60, 10 * MS)
    admit(ledger, "first", query, spf.make(ledger, {})(router_query(query)).hops)
    route = tickets.make(ledger, {"tickets.period": "2s"})
    ledger.now_ns = 2 * SECOND + 1  # a period has begun unnoticed, and this change comes after it
    ledger.release("first")
    ledger.now_ns = 4 * SECOND - 1
    refused = route(router_query(query))
    assert (refused.hops, refused.messages) == ((), 0)
    assert "2s old" in refused.notes[0]
    ledger.now_ns = 4 * SECOND
    assert route(router_query(query)).hops
