"""What newcomers type is refused before anything is contacted, with the right word."""

import networkx as nx
import pytest

import rtchan
from rtchan.formats.network.files import parse_network
from rtchan.model.errors import InputError

pytest_plugins = ["tests.cli.fixtures"]

ORDER = "the network comes first, and then the table: ring:3 requests.csv"


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("request h1 h3 --rate 2M", "`rtchan request h3 --from h1`, or h1,h3"),
        ("request h2 h3 --from h1", "with commas, as in h2,h3"),
        ("request --from h1 --to h3", "the destination is an argument"),
        ("request h3 --bw 2M", "did you mean --rate?"),
        ("request h3 -b 2M", "did you mean --rate?"),
        ("request h3 --latency=5ms", "did you mean --deadline?"),
        ("request h3 --source h1", "did you mean --from?"),
        ("request h3 --end 15:00", "did you mean --duration?"),
        ("request h3 --port 5001", "did you mean --match?"),
        ("request h3 --min_rate 1M", "did you mean --min-rate?"),
        ("request h3 100Mbps", "did you mean --rate 100Mbps?"),
        ("request h3 --duration 10 mins", "as one word, like 10mins"),
        ("request h3 --dedline 5ms", "--deadline"),
        ("run --to h3 -- true", "`rtchan run h3 --from h1 -- COMMAND`"),
        ("run h1 h3 --rate 2M --deadline 5ms -- true", "the source with --from"),
        ("run h3 --rate 2M iperf3 -c h3", "put -- before the command"),
        ("modify c1 --bandwidth 2M", "did you mean --rate?"),
        ("modify c1 5ms", "did you mean --deadline 5ms?"),
        ("list --dst h3", "did you mean --to?"),
        *(
            (f"{name} requests.csv ring:3", ORDER)
            for name in ("plan", "simulate", "compare", "check")
        ),
        ("sweep requests.csv ring:3 --load 1", ORDER),
        ("sweep ring:3 requests.csv --load 8 12", "as in --load 8,12"),
        ("sweep ring:3 requests.csv --load 8, 12", "as in --load 8,12"),
        ("compare ring:3 requests.csv --router default,spf", "give it once for each"),
        ("plan requests.csv", "a network and then a table"),
        ("plan --topo ring:3 requests.csv", "as an argument, without --topo"),
        ("plan ring 3 requests.csv", "like ring:3"),
        ("plan ring:3 requests.csv -o out.csv", "did you mean --csv?"),
        ("apply ring:3 requests.csv", "only the table"),
        ("lab up ring 5", "like ring:5"),
        ("lab up ring:5 --bw 10M", "did you mean --rate?"),
        ("lab ring:5", "`rtchan lab up ring:5`"),
        ("lab stop", "`rtchan lab down`"),
        ("cancel c1", "did you mean release?"),
    ],
)
def test_commands(sealed, typed, advice):
    done = sealed(*typed.split())
    assert (done.status, done.out) == (2, "")
    assert advice in done.err


@pytest.mark.parametrize(
    ("setting", "meant"),
    [
        ("link: {latency: 2ms}", "delay"),
        ("link: {bw: 10M}", "rate"),
        ("switch: {delay: 2us}", "latency"),
        ("mtu: 1500B", "max_frame"),
    ],
)
def test_keys_of_a_network_file(setting, meant):
    with pytest.raises(InputError, match=rf"\(did you mean {meant}\?\)$"):
        parse_network(f"switches: [s]\nhosts: [h]\nlinks: [[h, s]]\n{setting}")


def test_python(folder, caplog):
    asked = {"source": 0, "destination": 1, "rate": "2M", "deadline": "5 msecs"}
    graph = nx.Graph([(0, 1, {"bandwidth": "1M", "weight": 3})])
    assert rtchan.plan(graph, [asked])["admitted_bps"] == 2_000_000
    assert caplog.messages == [
        "warning: the edges' attribute 'bandwidth' is ignored (did you mean rate?)"
    ]
    with pytest.raises(InputError, match=r"'latency' \(did you mean deadline"):
        rtchan.plan(graph, [asked | {"latency": "5ms"}])
    for swapped in (("requests.csv", "ring:3"), ([asked], graph)):
        with pytest.raises(InputError, match="the network comes first"):
            rtchan.plan(*swapped)


@pytest.mark.parametrize(
    ("call", "kind", "advice"),
    [
        (lambda client: client.request("h1", "h3"), TypeError, '"h3", source="h1"'),
        (lambda client: rtchan.channel("h1", "h3", client=client), TypeError, 'source="h1"'),
        (lambda client: client.request({"h2", "h3"}), InputError, "list of names, not set"),
        (lambda client: client.request(None), InputError, "a name or a list"),
        (lambda client: client.join("c1", "h2", 5), InputError, "has no unit"),
        (lambda _: rtchan.plan("ring:3", [{"destination": {"h2"}}]), InputError, "not set"),
        (lambda _: rtchan.plan("ring:3", {"source": "h1"}), InputError, "list of dictionaries"),
        (lambda _: rtchan.plan("ring:3", None), InputError, "list of dictionaries"),
        (lambda _: rtchan.plan("ring:3", [], router="./a.py"), InputError, "import its function"),
    ],
)
def test_calls_in_python(call, kind, advice):
    with pytest.raises(kind, match=advice):
        call(rtchan.Client("http://127.0.0.1:1", "unused"))


def test_advice_in_csv_has_no_apostrophe(sealed):
    written = sealed("plan", "ring:3", "requests.csv", "--csv", "-").out
    assert ". --rate " in written
    assert "'" not in written.partition("--rate")[0][-3:]


def test_compare_says_that_it_does_not_use_the_routers_of_rows(sealed, folder):
    (folder / "a.csv").write_text("from,to,rate,deadline,router\nh1,h2,1M,9ms,spf")
    done = sealed("compare", "ring:3", "a.csv", "--router", "default")
    assert (done.status, "the column router is not used" in done.err) == (0, True)
