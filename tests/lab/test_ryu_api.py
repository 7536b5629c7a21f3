"""Other applications in the same ryu-manager, on Ryu and on os-ken, named before and after."""

import re
from pathlib import Path

import pytest

from tests.lab.running import finished, operator_environment, wait_until

EXAMPLE = str(Path(__file__).parents[2] / "docs" / "examples" / "fall_back.py")
NETWORK = """
switches: [s1, s2, s3]
hosts: [h1, h3]
links: [[h1, s1], [h3, s3], [s1, s3], [s1, s2], {ends: [s2, s3], rate: 300Mbps}]
"""


@pytest.fixture(scope="module", params=["ryu", "os-ken"])
def lab(request, start_lab, tmp_path_factory):
    """On os-ken the neighbours come first, since `--app-lists` is loaded before the arguments."""
    pid_file = tmp_path_factory.mktemp("manager") / "pid"
    apps = [EXAMPLE, "tests.lab.busy_app"]
    named = apps if request.param == "ryu" else ["--app-lists", ",".join(apps)]
    environment = {"RTCHAN_FRAMEWORK": request.param, "PYTHONPATH": _python_path()}
    with start_lab(NETWORK, environment, [*named, "--pid-file", str(pid_file)]) as lab:
        assert pid_file.read_text() == str(lab.controller.pid)
        first = re.search(r"instantiating app (\S+)", lab.controller_log())[1]
        assert first == ("rtchan.app" if request.param == "ryu" else EXAMPLE)
        yield lab


def _python_path():
    root = Path(__file__).parents[2]
    return f"{root / 'controller'}:{root}"


def logged(lab, text):
    return wait_until(lambda: text in lab.controller_log(), text)


def videos(lab):
    return [
        (channel["status"], channel["rate_bps"], [hop["to"] for hop in channel["hops"]])
        for channel in lab.client.channels(source="h1")
    ]


def test_a_handler_gets_its_channel_while_its_own_queue_overflows(lab):
    logged(lab, "busy: asked and released")
    logged(lab, "busy: heard every echo")
    assert "switch_lost" not in [event["event"] for event in lab.client.events()]
    assert "busy: too early: rtchan cannot be called while" in lab.controller_log()


def test_the_example_falls_back_when_its_channel_breaks(lab):
    wait_until(lambda: videos(lab) == [("active", 600_000_000, ["s1", "s3", "h3"])], "the video")
    lab.link("s1", "s3", up=False)
    slower = [("active", 200_000_000, ["s1", "s2", "s3", "h3"])]
    wait_until(lambda: videos(lab) == slower, "the lower rate")
    assert lab.measure("h1", "h3", count=20, port=5004)["h3"].lost == 0
    (video,) = lab.client.channels(source="h1")
    wait_until(lambda: lab.client.show(video["id"])["usage"]["packets"] >= 20, "the meter")


def test_a_stalled_listener_holds_nobody_up_and_misses_nothing(lab):
    client, stall = lab.client, lab.state / "stall"
    stall.touch()
    for _ in range(70):  # each has two events, and Ryu's queue holds 128
        booking = client.request("h1", source="h3", rate="1Mbps", deadline="1s", start="+1h")
        client.release(booking["id"])
    assert f"busy: heard {booking['id']} " not in lab.controller_log()
    stall.unlink()

    def has_heard_all():
        events = [it for it in client.events(last=1000) if it["channel"]]
        heard = re.findall(r"busy: heard (c\d+) (\w+)", lab.controller_log())
        return len(heard) > 128 and heard == [(it["channel"], it["event"]) for it in events]

    wait_until(has_heard_all, "every event, in order")


def test_ryu_manager_stops_while_a_handler_waits_for_rtchan(lab):
    assert "Traceback" not in lab.controller_log()
    (video,) = lab.client.channels(source="h1")
    lab.client.modify(video["id"], duration="1h")
    logged(lab, "busy: asking for ever")
    lab.controller.terminate()
    assert lab.controller.wait(20) == 0
    assert "RtchanError: rtchan is stopping" in lab.controller_log()


def test_os_ken_takes_every_option_that_ryu_does(tmp_path):
    (tmp_path / "flags.py").write_text(
        "from oslo_config import cfg\n"
        "from rtchan.openflow.framework import module\n"
        "module('cfg').CONF.register_cli_opt(cfg.StrOpt('colour'))\n"
    )

    def printed(framework, *arguments):
        environment = operator_environment(tmp_path, RTCHAN_FRAMEWORK=framework)
        return finished(["ryu-manager", *arguments], env=environment).stdout

    ryu, os_ken = (
        set(re.findall(r"--[\w-]+", printed(name, "--user-flags", tmp_path / "flags.py", "-h")))
        for name in ("ryu", "os-ken")
    )
    assert {"--colour", "--pid-file"} < ryu <= os_ken
    assert re.fullmatch(r"ryu-manager on os-ken \d[\d.]+\n", printed("os-ken", "--version"))
