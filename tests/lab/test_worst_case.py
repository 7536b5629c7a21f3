"""No late and no lost packet, on full networks, judged on the maximum.

The links are so slow that a frame takes milliseconds, and the machine's own noise is small beside
the bounds. Two tests break the network on purpose, to show that the judgement can fail.
"""

import json
import random

import pytest

from rtchan.client import Refused
from rtchan.model.quantity import MS

RING = {
    "link": {"rate": "2Mbps"},
    "switches": ["s1", "s2", "s3"],
    "hosts": ["h1", "h2", "h3", "h4", "h5"],
    "links": [
        *(["s1", "s2"], ["s2", "s3"], ["s3", "s1"]),
        *(["h1", "s1"], ["h2", "s1"], ["h3", "s2"], ["h4", "s2"], ["h5", "s3"]),
    ],
}
BUDGETS = {
    "classes": [{"budget": "50ms"}, {"budget": "150ms"}, {"budget": "400ms"}],
    "host_classes": [{"budget": "40ms"}, {"budget": "120ms"}, {"budget": "300ms"}],
}
BUFFERS = {"classes": [{"buffer": "60kB"}] * 4}
SHARED_UPLINK = {
    "switches": ["s1"],
    "hosts": ["h1", "h2"],
    "links": [{"ends": ["h1", "s1"], "rate": "2Mbps"}, {"ends": ["s1", "h2"], "rate": "20Mbps"}],
    "classes": [{"budget": "10ms"}],
    "host_classes": [{"budget": "500ms"}],
}
SENDERS = ["h1", "h2", "h3", "h4"]
FUNNEL = {
    "link": {"rate": "20Mbps"},
    "switches": ["s1"],
    "hosts": [*SENDERS, "h5"],
    "links": [*([host, "s1"] for host in SENDERS), {"ends": ["s1", "h5"], "rate": "2Mbps"}],
    "classes": [{"budget": "200ms"}, {"budget": "500ms"}],
    "host_classes": [{"budget": "15ms"}],
}


def probe(lab, duration="3s"):
    """Is run again only if it failed and also saw the machine stand still, or run out of CPU."""
    for _ in range(3):
        report = lab.json("probe", "--all", "--worst-case", "--duration", duration, timeout=120)
        if report["held"] or not report["out_of_cpu"]:
            break
    assert not any("flood" in note for note in report["notes"]), report["notes"]
    return report


def rows(report):
    return {
        (each["id"], row["host"]): row
        for each in report["channels"]
        for row in each["destinations"]
    }


def assert_held(report):
    for name, row in rows(report).items():
        assert row["received"] == row["sent"] > 0, (name, row, report["out_of_cpu"])
        assert row["max_ns"] <= row["bound_ns"], (name, row, report["out_of_cpu"])


def worst_ns(report, channels):
    ids = {channel["id"] for channel in channels}
    return max(row["max_ns"] for (name, _), row in rows(report).items() if name in ids)


def fill(lab, seed):
    """Asks for channels of every kind until twenty in a row are refused."""
    chance, client, channels, refused = random.Random(seed), lab.client, [], 0
    for port in range(5000, 5400):
        source, *others = chance.sample(RING["hosts"], chance.choice([2, 2, 2, 3, 4]))
        try:
            channel = client.request(
                others,
                source=source,
                rate=f"{chance.choice([32, 64, 100, 200, 400])}kbps",
                burst=f"{chance.choice([1000, 1514, 3028, 6000, 12000])}B",
                deadline=f"{chance.choice([160, 300, 600, 1200])}ms",
                match=f"udp/{port}",
            )
            channels.append(channel)
            refused = 0
        except Refused:
            if (refused := refused + 1) == 20:
                return client.channels()
    raise AssertionError("the network never filled")


@pytest.mark.parametrize(("seed", "budgets"), [(1, BUDGETS), (2, {}), (3, BUFFERS)])
def test_a_network_filled_until_it_refuses_keeps_every_bound(start_lab, seed, budgets):
    with start_lab(json.dumps(RING | budgets)) as lab:
        channels = fill(lab, seed)
        report = probe(lab, "6s")
    assert len(channels) >= 15
    assert len({channel["hops"][0]["class"] for channel in channels}) > 1
    assert len({hop["class"] for channel in channels for hop in channel["hops"][1:]}) > 1
    assert any(len(channel["destinations"]) > 1 for channel in channels)
    assert_held(report)


def test_an_uplink_comes_near_its_budget_and_overruns_it_if_channels_take_turns(start_lab):
    with start_lab(json.dumps(SHARED_UPLINK)) as lab:
        terms = ("request", "h2", "--deadline", "1s", "--pace")
        bursty, _ = (
            lab.json(*terms, "--rate", rate, "--burst", burst, "--match", match, on="h1")
            for rate, burst, match in (("500kbps", "112kB", "udp/1"), ("1.2Mbps", "3kB", "udp/2"))
        )
        report = probe(lab)
        assert_held(report)
        assert worst_ns(report, [bursty]) > 0.8 * 500 * MS

        own_queue = [
            "class add dev h1-eth0 parent 7d: classid 7d:99 htb prio 0 rate 1gbit quantum 1514",
            "class change dev h1-eth0 classid 7d:10 htb prio 0 rate 1gbit quantum 1514",
            "filter add dev h1-eth0 parent 7d: pref 3 protocol ip u32"
            " match ip dport 2 0xffff flowid 7d:99",
        ]
        lab.run("h1", "tc", "-batch", "-", input="\n".join([*own_queue, ""]))
        report = probe(lab, "1s")
        assert (report["held"], worst_ns(report, [bursty]) > bursty["bound_ns"]) == (False, True)


def test_a_switch_port_comes_near_its_budgets_and_overruns_them_if_overbooked(start_lab):
    with start_lab(json.dumps(FUNNEL)) as lab:
        terms = {"rate": "100kbps", "burst": "21500B"}
        urgent, patient = (
            [lab.client.request("h5", source=host, deadline=deadline, **terms) for host in hosts]
            for hosts, deadline in ((SENDERS[:2], "250ms"), (SENDERS[2:], "600ms"))
        )
        more = {"rate": "50kbps", "burst": "6kB", "deadline": "600ms", "match": "udp/1"}
        patient += [lab.client.request("h5", source=host, **more) for host in SENDERS[2:]]
        report = probe(lab)
        assert_held(report)
        assert worst_ns(report, urgent) > 0.8 * 200 * MS
        assert worst_ns(report, patient) > 0.8 * 500 * MS

        port = lab.interface("s1", lab.network.uplink("h5").peer_id[1])
        lab.run("s1", *f"tc class change dev {port} classid 7c:1 htb rate 1400kbit".split())
        report = probe(lab, "1s")
        assert (report["held"], worst_ns(report, patient) > patient[0]["bound_ns"]) == (False, True)
