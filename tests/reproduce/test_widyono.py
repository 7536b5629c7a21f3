from rtchan.reproduce import widyono, widyono_grid
from rtchan.reproduce.frame import Run
from rtchan.routing.registry import TREE_ROUTERS
from tests.reproduce.verdicts import assert_agrees


def test_the_grid_has_64_nodes_and_112_t1_links():
    network = widyono_grid.grid()
    trunks = [link for link in network.links if link.rate_bps == 1_544_000]
    assert (len(network.switches), len(trunks)) == (64, 112)
    assert {port.peer for port in network.ports_of["s23"]} == {"h23", "s15", "s22", "s31"}


def test_the_grid_saturates_where_the_paper_says():
    report = widyono.reproduce(Run(quick=True))
    costs, repeated, traces, times = (experiment.rows for experiment in report.experiments)
    assert {row["busiest_link"] for row in costs} == {22}
    assert {"cost": "constant", "deadline_ms": 60, "destinations": 176}.items() <= costs[1].items()
    assert_agrees(report.claims, "saturates at 22", "exactly 176", "Bandwidth is a better cost")
    for rows in (repeated, traces, times):
        assert {row["router"] for row in rows} == {"default", *TREE_ROUTERS}
