import json

import pytest
from click.testing import CliRunner

from rtchan.cli.group import rtchan
from rtchan.model.errors import InputError
from rtchan.routing.registry import TREE_ROUTERS

NETWORK = """
link: {rate: 100Mbps}
switches: [s1, s2, s3]
hosts: [h1, h2, h3]
links:
  - {ends: [h1, s1], rate: 1Gbps}
  - {ends: [h2, s2], rate: 1Gbps}
  - [h3, s3]
  - [s1, s2]
  - [s1, s3]
  - [s3, s2]
discipline: edd
"""


@pytest.fixture
def compare(tmp_path):
    def run(rows, *options):
        network, table = tmp_path / "network.yaml", tmp_path / "requests.csv"
        network.write_text(NETWORK)
        table.write_text("source,destination,rate,burst,deadline,router\n" + rows)
        result = CliRunner().invoke(
            rtchan,
            ["compare", str(network), str(table), *map(str, options)],
            catch_exceptions=False,
        )
        assert result.exit_code == 0
        return result.stdout

    return run


def test_every_router_decides_every_row(compare):
    rows = "h1,h2,60Mbps,3kB,50ms,planes\n" * 3
    scores = json.loads(compare(rows, "--json", "--set", "spf.tries=1"))["routers"]
    admitted = {score["router"]: score["admitted"] for score in scores}
    assert admitted == {"default": 2, "flooding": 2, "spf": 1, "tickets": 2, "planes": 2}
    assert [score["admitted_bps"] for score in scores] == [n * 60e6 for n in admitted.values()]
    assert [bool(score["messages"]) for score in scores] == [False, True, True, True, False]


def test_the_table_the_csv_and_the_plot(compare, tmp_path):
    rows, plot = "h1,h2,60Mbps,3kB,50ms,\n", tmp_path / "routers.svg"
    _, line = compare(rows, "--router", "spf", "--router", "spf", "--plot", plot).splitlines()
    assert line.split()[:5] == ["spf", "1", "0", "0.060", "6"]
    for text in ("spf", "1 (100%)", "60Mbps", "6.0", "messages for each request"):
        assert f"<!-- {text} -->" in plot.read_text(encoding="utf-8")
    assert compare(rows, "--router", "spf", "--csv", "-").splitlines()[1].startswith("spf,1,0,")


def test_a_table_with_a_tree_compares_the_routers_for_trees(compare):
    rows = "h1,h2,1Mbps,3kB,50ms,\nh1,h2 h3,1Mbps,3kB,50ms,\n"
    scores = json.loads(compare(rows, "--json"))["routers"]
    assert [(it["router"], it["admitted"]) for it in scores] == [
        (router, 2) for router in ("default", *TREE_ROUTERS)
    ]
    with pytest.raises(InputError, match="row 2 asks for a tree"):
        compare(rows, "--router", "tickets")


def test_a_bad_place_for_the_plot_is_refused_first(compare, tmp_path):
    with pytest.raises(InputError, match="cannot write"):
        compare("nonsense", "--plot", tmp_path / "missing" / "routers.png")


@pytest.mark.parametrize(
    ("rows", "peak_mbps"),
    [
        (["10Mbps,0s,1s,,", "20Mbps,1s,1s,,", "5Mbps,3s,1s,,"], 20),  # one ends as the next starts
        (["10Mbps,0s,5s,,", "20Mbps,1s,1s,,", "5Mbps,3s,,,"], 30),
        (["10Mbps,0s,1s,+9s,", "20Mbps,1s,1s,,", "15Mbps,3s,,,"], 25),  # a booking
        (["10Mbps,0s,,,1s", "20Mbps,2s,,,", "40Mbps,2s,1s,+9s,1s"], 20),  # leases that run out
    ],
)
def test_rates_that_never_run_together_are_not_added(rows, peak_mbps, tmp_path):
    table = tmp_path / "requests.csv"
    head = "source,destination,deadline,rate,at,duration,start,lease\n"
    table.write_text(head + "".join(f"h1,h2,50ms,{row}\n" for row in rows))

    def run(command, *options):
        return CliRunner().invoke(rtchan, [command, "ring:3", str(table), *options]).stdout

    assert json.loads(run("plan", "--json"))["admitted_bps"] == peak_mbps * 10**6
    assert f"3 admitted (at most {peak_mbps}Mbps at once)" in run("plan")
    (score,) = json.loads(run("compare", "--json", "--router", "spf"))["routers"]
    assert score["admitted_bps"] == peak_mbps * 10**6


def test_a_row_with_a_fixed_route_keeps_it_for_every_router():
    table = "source,destination,rate,deadline,route\n" + "h1,h2,600Mbps,50ms,s1 s2\n" * 2
    done = CliRunner().invoke(rtchan, ["compare", "ring:3", "-", "--json"], input=table)
    assert [score["admitted"] for score in json.loads(done.stdout)["routers"]] == [1] * 5
