"""The numbers that rtchan states for OpenFlow, against an independent implementation's."""

from os_ken.ofproto import ofproto_common
from os_ken.ofproto import ofproto_v1_3 as ofp

from rtchan.openflow import spec


def test_each_name_has_the_value_that_os_ken_gives_it():
    ours = {name: value for name, value in vars(spec).items() if name.startswith("OFP")}
    theirs = vars(ofproto_common) | vars(ofp)
    assert ours == {name: theirs.get(name) for name in ours}
