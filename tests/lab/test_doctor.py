"""What `rtchan doctor` says of versions that this machine does not have."""

import os
from types import SimpleNamespace

import pytest

from rtchan.lab import doctor, machine


@pytest.mark.parametrize(
    ("in_kernel", "linux", "vswitch", "warned_of"),
    [
        (True, "5.4.0-216-generic", "3.1.0", "Linux 5.12"),
        (True, "5.12.0", "2.13.8", None),
        (False, "6.1.0-9-amd64", "2.9.8", "Open vSwitch 2.16"),
        (False, "5.10.0", "2.16.0", None),
    ],
)
def test_old_meters_are_a_limit(monkeypatch, in_kernel, linux, vswitch, warned_of):
    monkeypatch.setattr(machine, "has_kernel_datapath", lambda: in_kernel)
    monkeypatch.setattr(os, "uname", lambda: SimpleNamespace(release=linux))
    monkeypatch.setattr(doctor, "run", lambda *_: f"ovs-vsctl (Open vSwitch) {vswitch}\nDB Schema")
    found = [each for each in doctor.examine() if each.name == "meters"]
    assert [(each.status, warned_of in each.detail) for each in found] == (
        [("limited", True)] if warned_of else []
    )
