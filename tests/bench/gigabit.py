"""TCP through an 800 Mb/s channel over three switches, alone and against a flood."""

import json
from statistics import median

from tests.bench.figure import Figure
from tests.lab.running import start_lab, wait_until

_NETWORK = """
link: {rate: 1Gbps}
switches: [s1, s2, s3]
hosts: [h1, h2, h3]
links: [[h1, s1], [h3, s1], [s1, s2], [s2, s3], [s3, h2]]
"""
_CHANNEL = ("run", "h2", "--rate", "800Mbps", "--deadline", "50ms", "--match", "tcp/5201", "--")
_ROUNDS, _SECONDS = 3, 4


def run():
    plain, alone, flooded, floods = [], [], [], []
    with start_lab(_NETWORK) as lab:
        for _ in range(_ROUNDS):
            plain.append(_carried(lab.run("h1", *_client(lab, 5201, _SECONDS)).stdout))
            alone.append(_through_channel(lab))
            flood = lab.popen("h3", *_client(lab, 5202, _SECONDS + 2), "--parallel", 4)
            wait_until(lambda: _sockets(lab, "established", 5202) == 5, "the flood's streams")
            flooded.append(_through_channel(lab))
            floods.append(_carried(flood.communicate()[0]))
    yield Figure("TCP as best effort on idle 1 Gb/s links", median(plain), "Mb/s")
    yield Figure("TCP in an 800 Mb/s channel", median(alone), "Mb/s", at_least=700)
    yield Figure("the same against a four-stream TCP flood", median(flooded), "Mb/s")
    yield Figure("that flood, with its two seconds alone", median(floods), "Mb/s")
    share = 100 * median(flooded) / median(alone)
    yield Figure("the channel under flood, against alone", share, "%", at_least=90)


def _through_channel(lab):
    return _carried(lab.rtchan(*_CHANNEL, *_client(lab, 5201, _SECONDS), on="h1").stdout)


def _client(lab, port, seconds):
    """Starts a server for one test on h2, and gives the command that uses it."""
    wait_until(lambda: not _sockets(lab, "listening", port), "the last server to end")
    lab.popen("h2", "iperf3", "--server", "--one-off", "--port", port)
    wait_until(lambda: _sockets(lab, "listening", port), "iperf3 to listen")
    return "iperf3", "--client", "h2", "--port", port, "--time", seconds, "--json"


def _sockets(lab, state, port):
    return len(lab.run("h2", "ss", "-Htn", "state", state, f"sport = {port}").stdout.splitlines())


def _carried(report):
    return json.loads(report)["end"]["sum_received"]["bits_per_second"] / 1e6
