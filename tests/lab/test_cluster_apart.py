"""Tests that each need a cluster of their own."""

import json
import os
import signal

from tests.lab import faults
from tests.lab.history import asking
from tests.lab.running import finished, operator_environment, ready_machine
from tests.lab.several import SIZE, start_cluster
from tests.store.private import require_private_network


def test_the_checker_fails_when_fencing_is_taken_out():
    with start_cluster(faults.NETWORK, apps=["tests.lab.unfenced"]) as lab:
        old = lab.leader()
        with asking([lab.at(index) for index in range(SIZE)], faults.HOSTS) as history:
            faults.await_service(history)
            lab.pause("controller", old)
            lab.leader(other_than=old)
            faults.await_service(history)
            lab.pause("controller", old, is_paused=False)
            faults.await_service(history, count=20)
        assert any("was given to 2 requests" in line for line in faults.check(lab, history))


def test_lab_up_starts_and_ends_a_whole_cluster(tmp_path):
    require_private_network()
    ready_machine()
    env = operator_environment(tmp_path)

    def rtchan(line):
        return finished(["rtchan", *line.split()], env=env, timeout=120).stdout

    try:
        rtchan("lab up line:2 --controllers 3 --detach")
        members = json.loads(rtchan("cluster --json"))["members"]
        assert len(members) == 3
        os.kill(members[0]["pid"], signal.SIGKILL)
        rtchan("request h2 --from h1 --rate 1Mbps --deadline 1s")
        assert rtchan(f"backup {tmp_path}/saved.db").startswith("saved 1 channel ")
    finally:
        rtchan("lab down")
    assert not any(os.path.exists(f"/proc/{each['pid']}") for each in members)
    assert not (tmp_path / "lab" / "etcd").exists()
    assert not any("Traceback" in log.read_text() for log in tmp_path.glob("*.log"))
    assert rtchan(f"restore {tmp_path}/saved.db").startswith("restored 1 channel ")
