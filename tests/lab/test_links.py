"""An emulated link has its rate, its order of service and, where the kernel can, its delay."""

import pytest

from rtchan.host.programs import locate
from rtchan.host.shaper import Shaper
from rtchan.lab import machine
from rtchan.model.quantity import MS
from tests.lab.running import finished

NETWORK = """
link: {rate: 10Mbps}
switches: [s1, s2]
hosts: [h1, h2, h3]
links: [[h1, s1], [h3, s1], {ends: [s1, s2], rate: 500kbps, delay: 40ms}, [s2, h2]]
"""
DELAY_NS = 40 * MS if machine.has_netem() else 0


@pytest.fixture(scope="module")
def lab(start_lab):
    with start_lab(NETWORK) as lab:
        lab.run("h3", "ping", "-c1", "-W30", "h2")
        lab.run("h1", "ping", "-c1", "-W30", "h2")
        yield lab


def test_the_delay_is_emulated_or_said_not_to_be(lab):
    got = lab.measure("h1", "h2", count=40, per_second=40)["h2"]
    assert DELAY_NS <= got.percentile_ns(0) < DELAY_NS + 20 * MS
    assert any("not emulated" in note for note in lab.record.notes) == (not DELAY_NS)


def test_tc_understands_the_delay_even_where_the_kernel_does_not():
    line = Shaper("lo", 1_000_000).link(delay_ns=1_234_567, as_meter=True)[0]
    done = finished(["unshare", "--net", locate("tc"), *line.split()], check=False)
    assert done.returncode == 0 if DELAY_NS else "kind is unknown" in done.stderr


def test_a_flood_gets_the_rate_of_the_link(lab):
    with lab.flood("h3", "h2", rate_bps=1_000_000) as flood:
        flood.wait_for(400)
    assert flood.results["h2"].rate_bps == pytest.approx(500_000, rel=0.1)


def test_a_channel_passes_a_full_queue(lab):
    channel = lab.client.request("h2", source="h1", rate="100kbps", deadline="2s", match="udp/5001")
    with lab.flood("h3", "h2", rate_bps=1_000_000) as flood:
        flood.wait_for(120)
        got = lab.measure("h1", "h2", count=100, per_second=50)["h2"]
    assert got.lost == 0
    assert DELAY_NS <= got.p50_ns <= min(channel["bound_ns"], flood.results["h2"].p50_ns / 4)
