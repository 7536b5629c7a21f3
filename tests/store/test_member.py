"""A controller's part in the election, with no switch that answers."""

import subprocess
from contextlib import closing
from pathlib import Path

from rtchan.formats.settings import Settings
from rtchan.live.cluster import member
from rtchan.openflow.switches import Connected
from rtchan.store.etcd.store import EtcdStore
from tests.lab.running import operator_environment, wait_until


def test_it_carries_on_when_a_switch_connects_while_another_is_given_its_role(
    address, tmp_path, monkeypatch
):
    def connect(dpid):
        connection = controller.connection(dpid, lambda data: None, lambda: None)
        controller._topology.switches.connected[dpid] = Connected(connection, f"s{dpid}", {})

    def meanwhile(settle):
        asked.append(settle.__self__.dpid)
        connect(2)
        controller._is_running = 2 not in asked

    with closing(EtcdStore(address)) as store:
        controller, asked = member.Member(store, Settings(tmp_path)), []
        connect(1)
        monkeypatch.setattr(member, "in_thread", meanwhile)
        controller._take_part()
    assert asked == [1, 1, 2]


def test_an_application_beside_a_standby_may_look_but_not_change(etcd, address, tmp_path):
    """The test itself holds the lead."""
    log, app = tmp_path / "log", Path(__file__).with_name("standby_app.py")
    environment = operator_environment(
        tmp_path / "state",
        RTCHAN_STORE=f"{etcd.setting}/{address.name}",
        RTCHAN_NETWORK="triangle",
        RTCHAN_LISTEN="127.0.0.1:0",
    )
    with closing(EtcdStore(address)) as leader, log.open("w") as output:
        leader.election.look()
        leader.election.join("first", {"url": "http://127.0.0.1:1", "ready": True})
        leader.stand()

        def has_finished():
            leader.election.look()  # a leader that stops looking loses its lease
            return "standby: done" in log.read_text() or standby.poll() is not None

        command = ["ryu-manager", str(app)]
        with subprocess.Popen(command, env=environment, stdout=output, stderr=output) as standby:
            try:
                wait_until(has_finished, "the application")
            finally:
                standby.kill()
    refusal = (
        "UnavailableError: this controller is a standby, and only the leader at http://127.0.0.1:1"
        " makes changes; wait for EventReady, which comes when this one leads"
    )
    said = [line[9:] for line in log.read_text().splitlines() if line.startswith("standby: ")]
    assert said == ["[]", "first", refusal, refusal, "done"], log.read_text()
