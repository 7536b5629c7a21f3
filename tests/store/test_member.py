"""A controller's part in the election, with no switch that answers."""

from contextlib import closing

from rtchan.formats.settings import Settings
from rtchan.live.cluster import member
from rtchan.openflow.switches import Connected
from rtchan.store.etcd.store import EtcdStore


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
