"""Real TCP in a two-way channel, while the far host floods the way back."""

import json
import os
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from rtchan.lab import strain
from tests.lab.running import PATIENCE, wait_until

NETWORK = """
link: {rate: 100Mbps}
switches: [s1, s2]
hosts: [h1, h2]
links: [[h1, s1], [h2, s2], {ends: [s1, s2], rate: 10Mbps}]
"""
TERMS = "h2", "--rate", "5Mbps", "--deadline", "200ms", "--two-way"
PAYLOAD_BPS = 5e6 * 1448 / 1514
"""What is left of the rate once each segment has its headers and time stamps."""
SIZE_BYTES = 1_000_000


@pytest.fixture
def lab(shared_lab):
    yield shared_lab
    shared_lab.release_all()


def stolen_s():
    """How long the hypervisor has kept this machine's cores from running, in all."""
    return strain.sample(None).stolen_ticks / os.sysconf("SC_CLK_TCK")


def seconds_to_transfer(lab, listener):
    """From before the handshake until the far host has confirmed the last byte.

    Also returns how long the machine stood still meanwhile, which no channel can make up for.
    """

    def receive():
        with listener.accept()[0] as connection, connection.makefile("rb") as stream:
            return len(stream.read(SIZE_BYTES))

    with ThreadPoolExecutor(1) as pool, lab.socket("h1", kind=socket.SOCK_STREAM) as sender:
        received, began, stolen = pool.submit(receive), time.monotonic(), stolen_s()
        sender.settimeout(20 * PATIENCE)
        sender.connect(listener.getsockname())
        sender.sendall(bytes(SIZE_BYTES))
        assert (sender.recv(1), received.result()) == (b"", SIZE_BYTES)
        return time.monotonic() - began, stolen_s() - stolen


def test_a_flood_on_the_way_back_slows_no_transfer(lab):
    """The match is a range, and a narrower one inside it takes none of the transfers' packets."""
    channel = lab.json("request", *TERMS, "--match", "tcp/5000-5099", "--pace", on="h1")
    lab.json(
        "request", "h2", "--rate", "8kbps", "--deadline", "1s", "--match", "tcp/5008-5023", on="h1"
    )
    with lab.socket("h2", kind=socket.SOCK_STREAM) as listener:
        listener.bind((lab.ip("h2"), 5024))
        listener.settimeout(20 * PATIENCE)
        listener.listen()
        idle_s, _ = seconds_to_transfer(lab, listener)
        with lab.flood("h2", "h1", rate_bps=20_000_000):
            flooded = [seconds_to_transfer(lab, listener) for _ in range(10)]
    print(f"idle {idle_s:.3f} s, flooded {min(flooded)[0]:.3f} to {max(flooded)[0]:.3f} s")
    assert max(taken_s - still_s for taken_s, still_s in flooded) <= 1.1 * idle_s
    assert lab.client.show(channel["way_back"]["id"])["usage"]["packets"] > 1000
    assert lab.rtchan("audit").returncode == 0
    lab.rtchan("release", channel["id"], on="h1")


def test_a_download_rides_on_the_way_back_which_the_far_host_paces(lab):
    server = lab.popen("h2", "iperf3", "--server", "--one-off", "--forceflush")
    server.stdout.readline()
    download = "read _; iperf3 --client $RTCHAN_ADDRESS --reverse --time 2 --json"
    options = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    run = lab.popen(
        "h1", "rtchan", "run", *TERMS, "--match", "tcp/5201", "--", "sh", "-c", download, **options
    )
    there, back = wait_until(lab.client.channels, "the channel")
    pacer = lab.popen("h2", "rtchan", "pace", there["id"])
    assert pacer.stdout.readline().startswith(f"{back['id']} paced  h2 → h1  tcp/src=5201")
    with lab.flood("h2", "h1", rate_bps=20_000_000):
        stolen = stolen_s()
        report, told = run.communicate("\n", timeout=30 * PATIENCE)
        running = max(0.5, 1 - (stolen_s() - stolen) / 2)
    assert f"run `rtchan pace {back['id']}` there" in told
    end = json.loads(report)["end"]
    print(end["sum_received"], end["sum_sent"])
    assert 0.9 * running * PAYLOAD_BPS < end["sum_received"]["bits_per_second"] < 1.05 * PAYLOAD_BPS
    assert pacer.communicate(timeout=20)[0] == f"channel {back['id']} has ended: it was released\n"
    assert "ifb" not in lab.run("h2", "ip", "-details", "link").stdout


def test_a_program_sends_from_the_source_ports_of_its_match_on_the_route_that_it_gave(lab):
    program = """import rtchan
terms = {"rate": "1Mbps", "deadline": "200ms", "two_way": True, "route": ["s1", "s2"]}
with rtchan.channel("h2", match="udp/7/src=4000-4001", **terms) as held:
    print(held.details["way_back"]["match"], *(held.socket().getsockname()[1] for _ in range(2)))
"""
    assert lab.run("h1", "python", "-c", program).stdout == "udp/4000-4001/src=7 4000 4001\n"
    assert not lab.client.channels()
