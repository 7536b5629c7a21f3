"""SNDlib's demands, in its native format and in XML."""

import random
from decimal import Decimal

import pytest

from rtchan.formats.numbers import read_rate
from rtchan.model.errors import InputError
from tests.formats.importers.test_importers import count, imported, trunks

LINKS = [("A", "B", 4000), ("B", "C", 2500)]


def native(demands, unit="", links=LINKS):
    lines = ["META (", f" unit = {unit}", ")", "NODES (", " A ( 1 50 )", " B ( 2 50 )", " C", ")"]
    lines += ["LINKS (", *(f" L ( {a} {b} ) 0 0 0 0 ( {size} 1 )" for a, b, size in links), ")"]
    lines += ["DEMANDS (", *(f" D ( {a} {b} ) {n} {v} UNLIMITED" for a, b, n, v in demands), ")"]
    return "\n".join(lines)


def xml(demands, unit="", links=LINKS):
    def ends(near, far):
        return f"<source>{near}</source><target>{far}</target>"

    nodes = "".join(
        f'<node id="{name}"><coordinates><x>{x}</x><y>50</y></coordinates></node>'
        for name, x in (("A", 1), ("B", 2))
    )
    wires = "".join(
        f"<link>{ends(a, b)}<additionalModules><addModule><capacity>{size}</capacity></addModule>"
        "</additionalModules></link>"
        for a, b, size in links
    )
    wanted = "".join(
        f'<demand id="D">{ends(a, b)}<routingUnit>{n}</routingUnit>'
        f"<demandValue> {value} </demandValue></demand>"
        for a, b, n, value in demands
    )
    return (
        f'<network xmlns="urn:example"><meta><unit>{unit}</unit></meta><networkStructure>'
        f'<nodes>{nodes}<node id="C"/></nodes><links>{wires}</links></networkStructure>'
        f"<demands>{wanted}</demands></network>"
    )


@pytest.mark.parametrize(
    ("unit", "scale"), [("", 10**6), ("KBITPERSEC", 1000), ("KBITSPERSEC", 1000)]
)
def test_both_formats_give_each_demand_its_rate(unit, scale):
    rng = random.Random(unit)
    demands = [
        (*rng.sample("ABC", 2), rng.choice((1, 2, 155)), Decimal(rng.randint(1, 10**5)) / 1000)
        for _ in range(40)
    ]
    stated = [*demands, ("A", "A", 1, 5), ("A", "B", 1, "0.00")]
    one, other = (imported(write(stated, unit), with_streams=True) for write in (native, xml))
    assert (one.network, one.requests) == (other.network, other.requests)
    switch_of = {host: one.network.uplink(host).peer for host in one.network.hosts}
    assert [
        (switch_of[row["source"]], switch_of[row["destination"]], read_rate(row["rate"]))
        for row in one.requests
    ] == [(a, b, n * value * scale) for a, b, n, value in demands]
    assert [link.rate_bps for link in trunks(one)] == [4000 * scale, 2500 * scale]
    assert count(one, "of nothing") == 2


def test_no_host_and_no_default_of_the_emulator_limits_the_demands():
    network = imported(xml([("A", "C", 1, 1)]), with_streams=True).network
    assert network.uplink("h2").rate_bps == 6500 * 10**6
    assert (network.max_frame_bytes, network.control_rate_bps) == (1514, 0)
    assert {(it.latency_ns, it.meter_tick_ns) for it in network.switches.values()} == {(0, 0)}


@pytest.mark.parametrize("write", [native, xml])
@pytest.mark.parametrize(
    ("demand", "message"),
    [
        (("A", "Z", 1, 1), "demand 'D': there is no node 'Z'"),
        (("A", "B", 1, "1,200"), "ambiguous"),
        (("A", "B", 1, -4), "negative"),
        (("A", "B", "", ""), "expected a demand"),
    ],
)
def test_a_bad_demand_is_a_fault_only_if_demands_are_wanted(write, demand, message):
    assert count(imported(write([demand])), "--requests writes them") == 1
    with pytest.raises(InputError, match=message):
        imported(write([demand]), with_streams=True)


@pytest.mark.parametrize("write", [native, xml])
def test_an_unknown_unit_is_refused(write):
    with pytest.raises(InputError, match="the unit 'ERLANG'"):
        imported(write([], "ERLANG"))


@pytest.mark.parametrize("write", [native, xml])
def test_only_a_capacity_just_over_the_limit_is_lowered_to_it(write):
    result = imported(write([("A", "C", 1, 1)]).replace("4000", "1.2E7"), with_streams=True)
    assert [link.rate_bps for link in trunks(result)] == [10**13, 2500 * 10**6]
    assert count(result, "faster than rtchan's limit") == 1
    with pytest.raises(InputError, match="over the limit of 10Tbps"):
        imported(write([]).replace("4000", "1000000000.00"))


@pytest.mark.parametrize("write", [native, xml])
@pytest.mark.parametrize(
    ("opposites", "rates_mbps"),
    [([("B", "A", 3000), ("C", "B", 2500)], [3000, 2500]), ([("B", "A", 30)], [4000, 2500, 30])],
)
def test_links_that_are_all_listed_both_ways_count_once(write, opposites, rates_mbps):
    result = imported(write([], links=LINKS + opposites))
    assert [link.rate_bps / 10**6 for link in trunks(result)] == rates_mbps
