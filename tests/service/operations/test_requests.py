from dataclasses import replace

import pytest

from rtchan.model.channel import Channel, Hop, Refusal
from rtchan.model.errors import InputError, NotFoundError
from rtchan.model.match import Match
from rtchan.model.network import Link, PriorityClass
from rtchan.model.quantity import MS
from rtchan.routing.router import Proposal
from rtchan.service.placement import placer
from rtchan.service.policy import Policy
from rtchan.service.service import Service
from tests.networks import MBPS, STATED, network_of, random_network, random_requests, request_of

LINE = network_of(
    [("h1", "s1"), ("h2", "s2"), ("h3", "s1"), Link(("s1", "s2"), 100 * MBPS), ("h4", "s9")],
    **STATED,
)


def ask(service, rate_mbps=1, deadline_ms=100, source="h1", to="h2", now_ns=0, **fields):
    request = request_of(source, to, rate_mbps * MBPS, deadline_ms * MS, **fields)
    return service.request(request, now_ns)


def test_a_full_link_is_named_and_a_release_makes_room():
    service = Service(LINE)
    first = ask(service, 70).outcome
    refusal = ask(service, 70, source="h3").outcome
    assert refusal.reason == "rate"
    assert "port s1 → s2 has 30Mbps of its 100Mbps left" in refusal.message
    assert refusal.would_fit.rate_bps == 30 * MBPS
    service.release(first.id, 0)
    assert ask(service, 70, source="h3").outcome.status == "active"


def test_a_deadline_below_the_fastest_route_gets_that_routes_bound():
    refusal = ask(Service(LINE), deadline_ms=2).outcome
    assert refusal.message == "the fastest route h1 → h2 takes 4ms, over the 2ms deadline"
    assert (refusal.reason, refusal.would_fit.deadline_ns) == ("deadline", 4 * MS)


def test_other_causes():
    assert ask(Service(LINE), to="h4").outcome.reason == "no_route"
    assert ask(Service(LINE), jitter_ns=3 * MS).outcome.reason == "jitter"
    assert ask(Service(LINE), jitter_ns=4 * MS).outcome.jitter_ns == 4 * MS


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("router", ["default", "spf"])
def test_a_request_changed_as_would_fit_says_is_admitted(seed, router):
    network = random_network(seed, meter_tick_ns=seed % 2 * MS)
    service = Service(network, Policy(headroom=seed % 3 * 0.1))
    tried = 0
    for number, request in enumerate(random_requests(seed, network, 70, router=router)):
        request = replace(request, duration_ns=1000 * MS if number % 2 else None)
        outcome = service.request(request, 0).outcome
        if isinstance(outcome, Channel):
            continue
        for name in ("rate_bps", "deadline_ns", "start_ns"):
            if value := getattr(outcome.would_fit, name):
                changed = replace(request, **{name: value})
                assert isinstance(service.request(changed, 0, dry_run=True).outcome, Channel)
                tried += 1
    assert tried >= 10


@pytest.mark.parametrize("seed", range(4))
def test_no_rate_much_above_the_one_that_would_fit_is_admitted(seed):
    network = random_network(seed)
    service = Service(network, Policy(moves=False))
    tried = 0
    for request in random_requests(seed, network, 80, most_bps=150 * MBPS):
        outcome = service.request(request, 0).outcome
        if isinstance(outcome, Refusal) and (rate_bps := outcome.would_fit.rate_bps):
            more = replace(request, rate_bps=rate_bps * 102 // 100)
            assert isinstance(service.request(more, 0, dry_run=True).outcome, Refusal)
            tried += 1
    assert tried


def test_large_channels_leave_the_headroom_to_small_ones():
    one_class = replace(LINE, classes=(PriorityClass(40 * MS),))  # so that only rates decide
    service = Service(one_class, Policy(headroom=0.2))
    refusal = ask(service, 90).outcome
    assert (refusal.reason, refusal.would_fit.rate_bps) == ("headroom", 80 * MBPS)
    assert all(isinstance(ask(service, mbps).outcome, Channel) for mbps in (80, 4, 4, 4, 4, 4))


def test_a_repeated_key_gets_the_same_channel_even_after_its_release():
    service = Service(LINE)
    first = ask(service, key="k").outcome
    assert (ask(service, key="k").outcome, ask(service, key="k").steps) == (first, ())
    assert ask(service, source="h3", key="k").outcome.id != first.id
    service.release(first.id, 0)
    assert ask(service, key="k").outcome.status == "ended"


def test_equal_matches_clash_and_nested_ones_do_not():
    service = Service(LINE)
    for match in (Match(), Match("udp"), Match("udp", 5001)):
        assert isinstance(ask(service, match=match).outcome, Channel)
    refusal = ask(service, match=Match("udp")).outcome
    assert refusal.reason == "conflict"
    assert "c2" in refusal.message


def test_a_dry_run_and_an_undone_request_leave_nothing():
    service = Service(LINE)
    service.request(request_of("h1", "h2", 90 * MBPS, 100 * MS), 0, dry_run=True)
    decision = ask(service, 90, key="k", match=Match())
    (inverse,) = service.undo(decision.steps, 0)
    assert not inverse.after.installed
    with pytest.raises(NotFoundError):
        service.channel(decision.outcome.id)
    assert ask(service, 90, key="k", match=Match()).steps


@pytest.mark.parametrize(
    ("source", "to", "cause"),
    [
        ("h1", "h22", r"no host 'h22' \(did you mean h2\?\)"),
        ("h1", "s1", "is a switch"),
        ("h1", "10.0.0.1", "both the source and a destination"),
        ("h1", "h2 10.0.0.2", "given twice"),
    ],
)
def test_bad_hosts(source, to, cause):
    with pytest.raises(InputError, match=cause):
        ask(Service(LINE), source=source, to=to)


@pytest.mark.parametrize(
    ("rate_mbps", "hops"),
    [
        (200, [(("h1", 1), "s1", 0, 2 * MS), (("s1", 3), "s2", 0, MS), (("s2", 1), "h2", 0, MS)]),
        (1, [(("h1", 1), "s1", 0, 2 * MS), (("s1", 3), "s2", 0, 1), (("s2", 1), "h2", 0, MS)]),
        (
            1,
            [(("h1", 1), "s1", 0, 2 * MS), (("s1", 3), "s2", 3, 64 * MS), (("s2", 1), "h2", 0, MS)],
        ),
        (1, [(("h3", 1), "s1", 0, 2 * MS), (("s1", 3), "s2", 0, MS), (("s2", 1), "h2", 0, MS)]),
        (1, [(("h1", 1), "s1", 0, 2 * MS), (("s1", 2), "h3", 0, MS)]),
        (1, [(("h1", 1), "s1", 0, 2 * MS), (("s2", 1), "h2", 0, MS)]),
    ],
    ids=["overbooked", "false budget", "too slow", "other source", "other host", "gap"],
)
def test_a_faulty_router_costs_a_refusal_and_never_a_guarantee(monkeypatch, rate_mbps, hops):
    proposal = Proposal(tuple(Hop(*hop) for hop in hops))
    monkeypatch.setattr(placer, "make_router", lambda *_: lambda query: proposal)
    assert isinstance(ask(Service(LINE), rate_mbps, 50, router="spf").outcome, Refusal)


def test_a_new_channel_waits_only_if_it_needs_room_that_is_still_draining():
    service = Service(LINE)
    old = ask(service, 60).outcome
    service.release(old.id, 0)
    assert ask(service, 1).steps[0].wait_ns == 0
    assert ask(service, 60).steps[0].wait_ns >= old.bound_ns


def test_a_misspelt_router_setting_is_bad_input():
    with pytest.raises(InputError, match=r"did you mean tickets\.period"):
        Service(LINE, Policy(router_settings={"tickets.periode": "1s"}))
