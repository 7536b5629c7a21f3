"""Best effort on networks with loops: it works at once, and nothing circles afterwards."""

import json
import time

import pytest


def frames_sent(lab):
    """By the switches, on all their ports."""
    links = json.loads(lab.run(next(iter(lab.network.switches)), "ip", "-j", "-s", "link").stdout)
    return {
        link["ifname"]: link["stats64"]["tx"]["packets"] for link in links if link["ifname"] != "lo"
    }


@pytest.mark.parametrize("network", ["torus:4x4", "fattree:4"])
def test_all_hosts_ping_each_other_and_the_network_falls_quiet(start_lab, network):
    with start_lab(network) as lab:
        hosts = list(lab.network.hosts)
        each = 'for host; do ping -c 1 -W 10 "$host" >/dev/null && echo "$host"; done'
        pings = [lab.popen(host, "sh", "-c", each, "sh", *hosts) for host in hosts]
        assert [ping.communicate()[0].split() for ping in pings] == [hosts] * 16
        lab.run(
            "h1", "ping", "-b", "-c", "3", "-i", "0.01", "-W", "0.1", "10.255.255.255", check=False
        )

        start, before = time.monotonic(), frames_sent(lab)
        time.sleep(2)  # the span over which frames are counted
        after, span_s = frames_sent(lab), time.monotonic() - start

    # Discovery sends a few probes a second, and hosts confirm their ARP entries once.
    # One frame in a loop would cross each of its ports hundreds of times a second.
    assert max(after[port] - before[port] for port in before) < 20 * span_s + 2 * len(hosts)
