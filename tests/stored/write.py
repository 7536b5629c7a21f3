"""Writes a new format's folder: scripts/isolated python -m tests.stored.write FOLDER

The folder needs a network.yaml, with the switches, hosts and links of the others.
"""

import json
import logging
import shutil
import sys
import tempfile
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path
from unittest.mock import patch

from rtchan.lab.etcd import LabEtcd
from rtchan.live.maintenance import set_drained
from rtchan.model.channel import Channel
from rtchan.model.quantity import MS, SECOND
from rtchan.model.request import Amendment, Destination
from rtchan.store.etcd import snapshots
from rtchan.store.etcd.client import Etcd, packed, parse_address
from rtchan.store.etcd.store import sole_writer
from rtchan.store.sqlite import FILE_NAME, SqliteStore
from tests.networks import MBPS
from tests.openflow.fabric import arp_frame
from tests.store.private import require_private_network
from tests.stored.asked import (
    IDS,
    LEAD_NS,
    LIMITS,
    STATION,
    TOKENS,
    TWO_WAY,
    WARNINGS,
    asked,
    secret_of,
)
from tests.stored.station import Station


def write(target, scratch):
    stories = {"rtchan": _live, "discovered": _discover, "two_way": _pair, "learnt": learn}
    for name, live in ((f"{stem}.db", story) for stem, story in stories.items()):
        (folder := scratch / name).mkdir()
        with closing(SqliteStore(folder)) as store:
            live(target, folder, store)
        shutil.copyfile(folder / FILE_NAME, target / name)
    with ExitStack() as stack:
        server = LabEtcd(scratch, 1)
        stack.callback(server.stop)
        server.start()
        server.wait_until_ready()
        address = parse_address(server.setting)
        with patch("rtchan.store.etcd.election.LEASE_S", 60), sole_writer(address, "a") as store:
            _live(target, scratch, store, patch.object(store.rows, "_spread"))
        snapshots.back_up(address, target / "backup.db")
        keys = {f"/rtchan/{key}": _shown(it) for key, it in Etcd(address).scan("")[0].items()}
    (target / "etcd.json").write_text(json.dumps(keys, indent=0, ensure_ascii=False) + "\n")


def _live(target, folder, store, last_write_cut_short=None):
    """Ends as if killed just after a drain was stored, with a channel yet to be moved."""
    (lab := folder / "lab").mkdir()
    (lab / "id").write_bytes(b"lab")
    shutil.copy(target / "network.yaml", lab / "network.json")
    station = Station(target, folder, store)

    def do(change, *arguments):
        outcome = station.change(lambda it, now_ns: getattr(it, change)(*arguments, now_ns))
        assert isinstance(outcome, Channel), outcome

    def drain(*place, is_drained=True):
        set_drained(station.journal, station.engine.service, place, is_drained)

    first, moved, *others, partial, draining = IDS
    do("request", asked(first))
    station.settings.ended_labs_file.write_text("version 1\nlab\n")
    shutil.rmtree(lab)
    station.run(10 * SECOND)
    do("request", asked(moved))
    drain("s1", "s3")
    station.run(2 * SECOND)
    drain("s1", "s3", is_drained=False)
    drain("s6")
    for name in others:
        do("request", asked(name))
    do("release", IDS["released"])
    do("modify", IDS["modified"], Amendment(3 * MBPS, deadline_ns=300 * MS))
    do("join", IDS["tree"], Destination("h3", 180 * MS))
    do("leave", IDS["tree"], "h5")
    station.set_carrier(station.ends("s3", "s4"), up=False)
    do("request", asked(partial))
    do("request", asked(draining))
    for token in (*TOKENS, {"name": "revoked", "role": "operator"}):
        with patch("rtchan.api.access._new_token", return_value=secret_of(token["name"])):
            station.call("create_token", **token)
    station.call("revoke_token", name="revoked")
    for limit in LIMITS:
        station.call("set_limit", **limit)
    station.set_back_ns = LEAD_NS
    station.journal.announce("warning", WARNINGS[0])
    station.run(3 * SECOND)
    do("release", IDS["draining"])
    drain("s2", "s5")
    station.engine.save()
    for warning in WARNINGS[1:]:
        station.journal.announce("warning", warning)
    with last_write_cut_short or nullcontext():
        station.engine.save()


def _discover(target, folder, store):
    station = Station(target, folder, store, described=False)
    for host in station.fabric.hosts.values():
        station.fabric.ask_arp(host.name, host.ip)
    station.run(SECOND)
    assert station.request("10.0.0.1", "10.0.0.4").status == "active"


def _pair(target, folder, store):
    outcome = Station(target, folder, store).change(lambda it, now_ns: it.request(TWO_WAY, now_ns))
    assert outcome.status == "active"


def learn(target, folder, store):
    """A channel from a switch with few and coarse meters, and a station beside its source."""
    station = Station(target, folder, store, connect=False)
    vars(station.switch("s1")).update(
        meter_count=100, holds=lambda rate, burst: (rate, burst | 255)
    )
    for name in station.dpids:
        station.connect(name)
    station.run(SECOND)
    station.fabric.from_host("h1", arp_frame(STATION, "10.0.0.4", 1))
    assert station.request("h1", "h4").status == "active"
    station.run(SECOND)


def _shown(value):
    return {"base64": packed(value)} if value.startswith(b"x") else value.decode()


if __name__ == "__main__":
    require_private_network()
    logging.disable()
    [target] = map(Path, sys.argv[1:])
    if (target / "etcd.json").exists():
        sys.exit(f"{target} has been written; a new format gets a new folder")
    with tempfile.TemporaryDirectory() as scratch:
        write(target, Path(scratch))
