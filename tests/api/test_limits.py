"""What limits a port, and what `show --plot` takes from the controller."""

import json

import pytest
from click.testing import CliRunner

from rtchan.cli import channel_picture
from rtchan.cli.group import rtchan
from tests.api.served import serve

NETWORK = {
    "link": {"rate": "100Mbps"},
    "switch": {"latency": "0s", "meter_tick": "0s"},
    "classes": [{"budget": "10ms", "buffer": "30kB"}],
    "host_classes": [{"budget": "4ms"}],
    "switches": {
        "west": {"latitude": 50, "longitude": 0},
        "north": {"latitude": 60, "longitude": 10},
        "east": {"latitude": 50, "longitude": 20},
    },
    "hosts": ["h1", "h2"],
    "links": [
        ["h1", "west"],
        ["h2", "east"],
        {"ends": ["west", "east"], "rate": "20Mbps"},
        ["west", "north"],
    ],
}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    path = tmp_path_factory.mktemp("limits") / "network.json"
    path.write_text(json.dumps(NETWORK))
    with serve(path) as running:
        running.client.request("h2", source="h1", rate="1Mbps", burst="20kB", deadline="1s")
        yield running


def test_a_bursty_channel_fills_a_budget_and_a_buffer_long_before_the_rate(served):
    ports = {(port["from"], port["to"]): port for port in served.client.network()["ports"]}
    assert "limits" not in ports["east", "west"]
    # The burst and a frame that is already being sent, at 100 Mb/s, against 4 ms.
    budget, rate = ports["h1", "west"]["limits"]
    assert budget == {"kind": "budget", "class": 0, "share": pytest.approx(0.43, abs=0.002)}
    assert rate == {"kind": "rate", "share": pytest.approx(0.01, abs=0.001)}
    # The burst has grown to 20.5 kB, and takes 1.53 ms to arrive. By then 20.7 kB have come and
    # 3.8 kB have left, of which a frame was another's: 18.4 kB wait, for 7.35 ms.
    limits = ports["west", "east"]["limits"]
    assert [each["kind"] for each in limits] == ["budget", "buffer", "rate"]
    assert [each["share"] for each in limits] == pytest.approx([0.735, 18.4 / 30, 0.05], abs=0.005)


def test_a_channel_is_plotted_on_the_map_with_the_links_that_are_down(
    served, tmp_path, monkeypatch
):
    for name, value in served.env.items():
        monkeypatch.setenv(name, value)
    drawn = []
    monkeypatch.setattr(channel_picture, "draw_network", lambda *given: drawn.extend(given))
    served.order(down=["west", "north"])
    result = CliRunner().invoke(rtchan, ["show", "c1", "--plot", str(tmp_path / "c1.png")])
    assert result.exit_code == 0, result.output
    state = drawn[-1]
    assert {node for node, _ in state.down} == {"west", "north"}
    west, north, east = (state.layout[name] for name in ("west", "north", "east"))
    assert west.real < north.real < east.real
    assert west.imag == east.imag < north.imag
