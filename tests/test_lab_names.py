"""Whatever a network file calls its nodes, the kernel and a shell get names that they can take."""

import re

from hypothesis import example, given, settings
from hypothesis import strategies as st

from rtchan.lab.names import aliases, interface_names
from rtchan.model.network import Host, Link, Network, Switch

NAMES = st.text(min_size=1, max_size=30) | st.text("ab_2-", min_size=13, max_size=17)


def star(names, port):
    hub, *hosts = names
    links = [Link((host, hub), numbers=(0, port + at)) for at, host in enumerate(hosts)]
    return Network("star", {hub: Switch(hub, 1)}, {h: Host(h, "", "") for h in hosts}, tuple(links))


@settings(derandomize=True, deadline=None)
@given(st.lists(NAMES, min_size=2, max_size=8, unique=True), st.integers(1, 65_000))
@example(["a b", "a_b", "a;b", "a_b_2", "lo", "c0", "東京", "大阪"], 65_000)
def test_names_are_distinct_short_and_plain(names, port):
    network = star(names, port)
    chosen = [*aliases(network).values(), *interface_names(network).values(), "lo", "c0"]
    assert len(set(chosen)) == len(chosen)
    assert all(re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,14}", name) for name in chosen)


def test_ordinary_names_are_those_of_mininet():
    assert list(interface_names(star(["s1", "h1"], 2)).values()) == ["s1-eth2", "h1-eth0"]
