"""The reconciler alone, on one switch that takes the liberties that OpenFlow allows it."""

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp

from rtchan.openflow import encoding
from rtchan.openflow.connection import Connection
from rtchan.openflow.reconciler import NOT_CONNECTED, Reconciler
from tests.networks import network_of
from tests.openflow.fabric import Fabric, RefusedError

ID = encoding.OWN_IDS.start
FLOW = 1, encoding.flow_key(0, 1, in_port=1)
METER, GROUP = ((1, (kind, ID, b"")) for kind in (encoding.METER, encoding.GROUP))
THROUGH_GROUP = {
    FLOW: encoding.flow_body(encoding.to_group(ID), meter=ID),
    METER: encoding.meter_body(1000, 100),
    GROUP: encoding.group_body([encoding.output(2)]),
}


def to_port(number, **instructions):
    return {FLOW: encoding.flow_body(encoding.output(number), **instructions)}


def exits(switch):
    return [leg.end[1] for leg in switch.process({"in_port": 1})[0]]


@pytest.fixture
def switch():
    return Fabric(network_of([("h1", "s1"), ("h2", "s1")])).switches[1]


@pytest.fixture
def reconciler(switch):
    reconciler = Reconciler()
    reconciler.audit(switch.connect(), fix=True)
    return reconciler


def put(reconciler, rules, owner="c1"):
    reconciler.claim(owner, rules)
    reconciler.sync()


def take(reconciler, slots, owner="c1"):
    reconciler.withdraw(owner, slots)
    reconciler.sync()


def test_the_last_owner_has_a_slot_and_the_first_gets_it_back(switch, reconciler):
    put(reconciler, to_port(2))
    put(reconciler, to_port(3), "c2")
    assert exits(switch) == [3]
    take(reconciler, [FLOW], "c2")
    assert exits(switch) == [2]


def test_a_rule_that_was_deleted_can_come_back(switch, reconciler):
    put(reconciler, to_port(2))
    take(reconciler, [FLOW])
    assert exits(switch) == []
    put(reconciler, to_port(2))
    assert exits(switch) == [2]


def test_a_group_goes_only_once_no_flow_uses_it(switch, reconciler):
    put(reconciler, THROUGH_GROUP)
    seen = []
    switch.fabric.after_each_change = lambda: seen.append(exits(switch))
    reconciler.withdraw("c1", [METER, GROUP])
    put(reconciler, to_port(3))
    assert (seen, switch.meters, switch.groups) == ([[3]] * 3, {}, {})


def test_a_meter_is_refilled_only_once_its_flow_takes_the_new_route(switch, reconciler):
    put(reconciler, THROUGH_GROUP)
    seen = []
    switch.fabric.after_each_change = lambda: seen.append((exits(switch), switch.band(ID).rate))
    put(reconciler, {METER: encoding.meter_body(9000, 900), **to_port(3, meter=ID)})
    assert seen == [([3], 1000), ([3], 9000)]


def test_a_switch_may_reorder_whatever_lies_between_barriers(switch):
    def obey_backwards(data):
        waiting = b""
        while data:
            length = int.from_bytes(data[2:4], "big")
            message, data = data[:length], data[length:]
            if message[1] == ofp.OFPT_BARRIER_REQUEST:
                switch._receive(waiting + message)
                waiting = b""
            else:
                waiting = message + waiting

    switch.connection = Connection(1, obey_backwards, lambda: None)
    reconciler = Reconciler()
    reconciler.claim("c1", THROUGH_GROUP)
    reconciler.audit(switch.connection, fix=True)
    assert (reconciler.failures, exits(switch)) == ({}, [2])


def test_a_rule_that_was_refused_is_sent_again_and_its_failure_forgotten(switch, reconciler):
    switch.flow_limit = 0
    put(reconciler, to_port(2))
    assert reconciler.failures == {FLOW: "its flow table is full"}
    switch.flow_limit = 1
    put(reconciler, to_port(2))
    assert (reconciler.failures, exits(switch)) == ({}, [2])


def test_a_rule_without_a_barrier_reply_has_failed_until_an_audit_finds_it(switch, reconciler):
    switch.fabric.after_each_change = switch.connection.close
    put(reconciler, to_port(2))
    assert reconciler.failures == {FLOW: NOT_CONNECTED}
    assert (reconciler.audit(switch.connect(), fix=True), reconciler.failures) == ([], {})


def test_a_rule_is_in_doubt_once_a_change_to_it_went_unanswered(switch, reconciler):
    put(reconciler, to_port(2))
    switch.fabric.after_each_change = switch.connection.close
    put(reconciler, to_port(3))
    put(reconciler, to_port(2))
    assert (exits(switch), reconciler.failures) == ([3], {FLOW: NOT_CONNECTED})


def test_an_audit_finds_and_mends_what_an_earlier_controller_left(switch, reconciler):
    put(reconciler, to_port(2) | {METER: THROUGH_GROUP[METER]})
    successor = Reconciler()
    successor.claim("c1", to_port(3))
    found = successor.audit(switch.connect(), fix=True)
    assert sorted(found) == [("altered", FLOW[1]), ("stray", METER[1])]
    assert (exits(switch), switch.meters) == ([3], {})


def test_an_audit_of_one_switch_leaves_the_failures_of_another(switch, reconciler):
    elsewhere = 2, FLOW[1]
    put(reconciler, {elsewhere: encoding.flow_body()})
    reconciler.audit(switch.connection, fix=True)
    assert reconciler.failures == {elsewhere: NOT_CONNECTED}


def test_an_audit_changes_nothing_unless_it_is_to_fix(switch, reconciler):
    put(reconciler, to_port(2))
    switch.reboot()
    missing = [("missing", FLOW[1])]
    assert (reconciler.audit(switch.connection, fix=False), exits(switch)) == (missing, [])
    assert (reconciler.audit(switch.connection, fix=True), exits(switch)) == (missing, [2])


def test_a_switch_that_does_not_answer_is_not_taken_for_an_empty_one(switch, reconciler):
    put(reconciler, to_port(2))
    switch.connection.close()
    assert reconciler.audit(switch.connection, fix=False) is None


@pytest.mark.parametrize("refused", [ofp.OFPMP_FLOW, ofp.OFPMP_METER_CONFIG, ofp.OFPMP_GROUP_DESC])
def test_a_switch_may_refuse_to_list_meters_or_groups_but_not_flows(switch, reconciler, refused):
    def describe(kind, question, as_before=switch._describe):
        if kind == refused:
            raise RefusedError(ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_MULTIPART)
        return as_before(kind, question)

    put(reconciler, to_port(2))
    switch._describe = describe
    found = reconciler.audit(switch.connection, fix=True), reconciler.is_attached(1)
    assert found == ((None, False) if refused == ofp.OFPMP_FLOW else ([], True))
