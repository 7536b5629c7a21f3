"""Starting and ending a lab, however that comes about, and what is left afterwards."""

import json
import os
import pty
import select
import signal
import subprocess
import time
from pathlib import Path

import pytest

from rtchan.lab import processes
from rtchan.lab.controller import is_listening
from tests.lab.running import finished, operator_environment, ready_machine, wait_until


@pytest.fixture
def env(tmp_path):
    """Also checks that the test leaves the machine as it found it."""
    ready_machine()
    env = operator_environment(tmp_path / "state with 'quotes'")
    before = traces()
    yield env
    left = traces() - before
    if left:  # a keeper in the background takes a moment to go, once it has let go of its lock
        processes.wait_until(lambda: not traces() - before, 5)
        left = traces() - before
        finished(["rtchan", "lab", "down"], env=env)
    assert not left


def traces():
    listing = finished(["ps", "-e", "-o", "pid=,stat=,comm="]).stdout.splitlines()
    ours = ("ovs", "bash", "python", "rtchan", "sleep", "ryu")
    living = [line.split() for line in listing if "Z" not in line.split()[1]]
    settings = "mem_default|mem_max|gc_thresh|file-max|pty.max|tcp_.mem|backlog|disable_ipv6"
    return {
        *((pid, name) for pid, _, name, *_ in living if name.startswith(ours)),
        *finished(["ip", "-brief", "link"]).stdout.splitlines(),
        *finished(["sysctl", "-a", "-r", settings]).stdout.splitlines(),
        Path("/etc/hosts").read_bytes(),
    }


def rtchan(env, *arguments, **options):
    return finished(["rtchan", *arguments], env=env, **options)


def test_down_ends_what_was_started_on_hosts_and_nothing_else(env):
    rtchan(env, "lab", "up", "line:2", "--detach")
    with subprocess.Popen(["sleep", "100"]) as bystander:
        try:
            rtchan(env, "lab", "exec", "h1", "--", "sh", "-c", "setsid env -i sleep 99 >&- 2>&- &")
            assert (
                "already up" in rtchan(env, "lab", "up", "line:2", "--detach", check=False).stderr
            )
            done = rtchan(env, "lab", "exec", "h1", "--", "sh", "-c", "echo a; exit 7", check=False)
            assert (done.returncode, done.stdout) == (7, "a\n")
            for wrong in (["exec", "h9", "--", "true"], ["link", "h1", "s2", "down"]):
                assert rtchan(env, "lab", *wrong, check=False).returncode == 2

            assert rtchan(env, "lab", "down").stdout == "the lab is down\n"
            assert bystander.poll() is None
        finally:
            bystander.kill()
    assert rtchan(env, "lab", "down").stdout == "no lab is up\n"
    assert "no lab is up" in rtchan(env, "lab", "exec", "h1", "--", "true", check=False).stderr


@pytest.mark.parametrize("detach", [[], ["--detach"]])
@pytest.mark.parametrize(
    "stage", ["lab/id", "lab/ovs/db.sock", "lab/hosts", "queues.json", "lab/ovs/s1.mgmt"]
)
def test_ctrl_c_while_starting(env, stage, detach):
    sign = Path(env["RTCHAN_STATE"], stage)
    command = ["rtchan", "lab", "up", "ring:4", *detach]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=env, start_new_session=True, **pipes) as lab:
        wait_until(sign.exists, stage, timeout=60)
        for _ in range(3):  # as an impatient user does
            os.killpg(lab.pid, signal.SIGINT)
            time.sleep(0.01)
        lab.wait(60)
        assert "Traceback" not in lab.stderr.read()
    assert lab.returncode != 0


def test_down_cleans_up_after_a_killed_lab(env):
    command = ["rtchan", "lab", "up", "line:2"]
    with subprocess.Popen(command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as lab:
        assert b"is up" in lab.stdout.readline()
        lab.kill()
    assert rtchan(env, "lab", "down").stdout == "the lab is down\n"


def test_a_first_channel_at_the_prompt_with_a_controller_started_by_hand(env):
    screen, terminal = pty.openpty()
    seen = bytearray()

    def expect(text):
        def shown():
            while select.select([screen], [], [], 0)[0]:
                seen.extend(os.read(screen, 4096))
            return text.encode() in seen

        wait_until(shown, f"{text} on the screen", timeout=60)
        del seen[: seen.index(text.encode()) + len(text)]

    def type_in(keys):
        os.write(screen, keys.encode())

    controller = subprocess.Popen(["ryu-manager", "rtchan.app"], env=env)
    wait_until(is_listening, "the controller", timeout=90)
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    lab = subprocess.Popen(
        ["setsid", "--ctty", "rtchan", "lab", "up", "ring:5"], env=env, **streams
    )
    try:
        expect("mininet> ")
        type_in("h1 rtchan request h3 --rate 100Mbps --deadline 10ms\n")
        expect("h1 → s1 → s2 → s3 → h3")
        expect("mininet> ")
        type_in("h1 ping -i 0.2 h3\n")
        expect("icmp_seq=1")
        type_in("\x03")
        expect("packets transmitted")
        expect("mininet> ")
        assert len(json.loads(rtchan(env, "list", "--json").stdout)) == 1

        wait_until(lambda: lab.poll() is not None or time.sleep(1.2) or type_in("\x03"), "the end")
        assert controller.poll() is None
        wait_until(lambda: json.loads(rtchan(env, "list", "--json").stdout) == [], "no channels")
    finally:
        for process in (lab, controller):
            process.terminate()
            process.wait()
        os.close(screen)
        os.close(terminal)


def test_awkward_names_and_addresses(env, tmp_path):
    canary = tmp_path / "canary"
    one, other = f"$(touch {canary.name}); x", "Zürich Hauptbahnhof 'Nord'"
    switches = ["lo", "a-switch-with-a-long-name-1", "a-switch-with-a-long-name-2"]
    network = {
        "switches": switches,
        "hosts": {one: {"ip": "192.168.7.1"}, other: {"ip": "172.16.0.9"}},
        "links": [
            [one, "lo"],
            {"ends": switches[:2], "ports": [60000, 7], "delay": "1ms"},
            switches[1:],
            [switches[2], other],
        ],
    }
    (tmp_path / "odd.json").write_text(json.dumps(network))
    up = rtchan(env, "lab", "up", "odd.json", "--detach", cwd=tmp_path)
    try:
        has_netem = "emulated with netem" in rtchan(env, "doctor").stdout
        assert ("not emulated" in up.stderr) != has_netem
        ping = ("lab", "exec", one, "--", "ping", "-c1", "-W1", "172.16.0.9")
        request = ("rtchan", "request", f'"{other}"', "--rate=1Mbps", "--deadline=50ms", "--json")
        channel = json.loads(rtchan(env, "lab", "exec", one, "--", *request).stdout)
        assert [(hop["to"], hop["port"]) for hop in channel["hops"]][1] == (switches[1], 60000)
        rtchan(env, *ping)
        rtchan(env, "lab", "link", one, "lo", "down")
        assert rtchan(env, *ping, check=False).returncode
        rtchan(env, "lab", "link", "lo", one, "up")
        wait_until(lambda: rtchan(env, *ping, check=False).returncode == 0, "the link")
    finally:
        rtchan(env, "lab", "down")
    assert not canary.exists()


def test_a_controller_that_cannot_start_is_reported(env):
    done = rtchan(env | {"RTCHAN_NETWORK": "none.yaml"}, "lab", "up", "line:2", check=False)
    assert done.returncode == 1
    assert "the controller stopped" in done.stderr
    assert "none.yaml" in done.stderr


def test_a_network_too_large_to_emulate_is_refused(env):
    done = rtchan(env, "lab", "up", "ring:501", check=False)
    assert (done.returncode, "at most 1000" in done.stderr) == (2, True)
