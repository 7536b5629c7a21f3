"""What only a shared store has to do, on real etcd."""

import json
import os
import subprocess
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from rtchan.lab.etcd import CLIENT_PORT, LabEtcd
from rtchan.model.errors import InputError
from rtchan.store import backup
from rtchan.store.etcd import client, rows, snapshots
from rtchan.store.etcd.client import Etcd, parse_address
from rtchan.store.etcd.election import Election
from rtchan.store.etcd.store import EtcdStore, sole_writer
from rtchan.store.interface import StoreError
from rtchan.store.sqlite import SqliteStore
from tests.lab.running import wait_until
from tests.store.test_contract import ended, events, some_channels


@pytest.fixture
def opened(address):
    with ExitStack() as stack:
        yield lambda: stack.enter_context(closing(EtcdStore(address)))


def stand(store, name):
    store.election.look()
    store.rows.catch_up()
    store.election.join(name, {})
    store.stand()
    return store


def contents(store):
    kinds = {kind: store.records(kind) for kind in ("token", "limit")}
    return store.load(), store.ended_channels(10**4), store.events(0, 10**5), kinds


def test_one_leads_at_a_time_and_generations_rise(opened):
    first, second = stand(opened(), "a"), stand(opened(), "b")
    term = first.election.own_term
    assert (term.number, second.election.own_term, second.election.term) == (1, None, term)
    with pytest.raises(StoreError, match="does not lead"):
        second.put_record("token", "x", {})
    first.election.leave()
    later = stand(second, "b").election.own_term
    assert (later.number, later.leader) == (2, "b")
    assert later.generation > term.generation


def test_a_member_that_is_behind_cannot_win(opened):
    leader, behind = stand(opened(), "a"), opened()
    leader.commit(some_channels(1), [], 2)
    leader.election.leave()
    behind.election.look()
    behind.election.join("b", {})
    behind.stand()
    assert behind.election.term is None


def test_etcd_rejects_a_leader_that_does_not_know_it_was_deposed(opened, monkeypatch):
    old = stand(opened(), "a")
    term = old.election.own_term
    old.election.leave()
    stand(opened(), "b")  # and writes nothing, so only the term tells the two apart
    monkeypatch.setattr(Election, "own_term", term)
    for channels in (some_channels(1), some_channels(150)):
        with pytest.raises(StoreError, match="no longer leads"):
            old.commit(channels, [], 9)
    assert old._etcd.scan("data/")[0] == {}


def test_a_write_whose_answer_is_lost_counts_once(opened, monkeypatch):
    store, channels, call, lost = stand(opened(), "a"), some_channels(2), Etcd.call, []

    def deaf_once(etcd, method, *more):
        reply = call(etcd, method, *more)
        if method == "kv/txn" and not lost:
            lost.append(reply)
            raise StoreError("no answer")
        return reply

    monkeypatch.setattr(Etcd, "call", deaf_once)
    store.commit(channels, events([1]), 3)
    assert lost[0]["succeeded"]
    assert (opened().load(), store.rows.head.number) == ((channels, 3, 1), 1)


def test_a_large_write_is_all_or_nothing_wherever_its_leader_dies(address, monkeypatch):
    monkeypatch.setattr(rows, "MAX_REQUEST_BYTES", 2000)
    monkeypatch.setattr(client, "_PAGE_KEYS", 7)
    monkeypatch.setattr(rows, "MAX_OPERATIONS", 10)
    before = some_channels(20)
    after = [replace(channel, version=1) for channel in before[5:]]
    change = [*map(ended, before[:5]), *after], events(range(1, 200)), 21
    seen = []
    for allowed in (0, 1, 2, 3, 4, 12, 1000):
        place = replace(address, name=f"{address.name}-{allowed}")
        with sole_writer(place, "a") as leader, closing(EtcdStore(place)) as follower:
            leader.commit(before, [], 21)
            transact, left = leader.rows._transact, iter(range(allowed))

            def dying(*arguments, transact=transact, left=left):
                if next(left, None) is None:
                    raise StoreError("dead")
                return transact(*arguments)

            leader.rows._transact = dying
            try:
                leader.commit(*change)
                expected = (after, 21, 199)
            except StoreError:
                expected = (before, 21, 0)
            seen.append(expected[2])
            follower.rows.catch_up()
            assert follower.load() == EtcdStore(place).load() == expected
            leader.election.leave()
            stand(follower, "b").put_record("token", "x", {})
            assert contents(EtcdStore(place)) == contents(follower)
            assert (follower.load(), follower.rows.head.parts) == (expected, 0)
    assert seen == sorted(seen)
    assert (seen[1], seen[-2]) == (0, 199)


@pytest.mark.parametrize("is_compacted", [False, True])
def test_a_follower_learns_what_changed(opened, is_compacted):
    leader, channels = stand(opened(), "a"), some_channels(4)
    leader.commit(channels[:3], events([1]), 4)
    leader.put_record("token", "old", {})
    follower = opened()
    follower.take_news()
    leader.commit([ended(channels[1]), channels[3]], events([2]), 5)
    leader.delete_record("token", "old")
    leader.put_record("limit", "h/1", {"n": 1})
    if is_compacted:
        leader._etcd.call("kv/compaction", {"revision": leader._etcd.scan("data/")[1]}, 10)
    follower.rows.catch_up()
    assert follower.take_news() == ([ended(channels[1]), channels[3]], set())
    assert (contents(follower), follower.rows.loads) == (contents(leader), 1 + is_compacted)


def test_a_follower_sees_the_deletes_of_the_revision_at_which_etcd_compacted(opened):
    """etcd 3.4.23 drops them from a watch that starts there, and reports nothing amiss."""
    leader, [channel] = stand(opened(), "a"), some_channels(1)
    leader.commit([channel], [], 2)
    follower = opened()
    leader.commit([ended(channel)], [], 2)
    compaction = {"revision": leader._etcd.scan("data/")[1], "physical": True}
    leader._etcd.call("kv/compaction", compaction, 10)
    follower.rows.catch_up()
    assert follower.load().channels == []


def test_a_full_etcd_says_how_to_make_room_and_keeps_what_it_had(tmp_path, address):
    server = LabEtcd(tmp_path, 1)
    server.hosts = ["127.0.84.8"]
    try:
        server.start_member(0, more=["--quota-backend-bytes=200000"])
        server.wait_until_ready()
        with sole_writer(parse_address(server.setting), "a") as store:
            store.put_record("token", "small", {})
            with pytest.raises(StoreError, match=r"space exceeded.*alarm disarm"):
                store.put_record("token", "large", {"noise": os.urandom(300_000).hex()})
        assert EtcdStore(parse_address(server.setting)).records("token") == {"small": {}}
    finally:
        server.stop()


def test_an_etcd_without_its_gateway_is_named(tmp_path, address):
    server = LabEtcd(tmp_path, 1)
    server.hosts = ["127.0.84.7"]

    def is_named():
        with pytest.raises(StoreError) as raised:
            EtcdStore(parse_address(server.setting))
        return "enable-grpc-gateway" in str(raised.value)

    try:
        server.start_member(0, more=["--enable-grpc-gateway=false"])
        wait_until(is_named, "the option's name")
    finally:
        server.stop()


def test_a_backup_replaces_a_damaged_store_whose_rows_are_kept(address, tmp_path):
    channels = some_channels(2)
    with pytest.raises(InputError, match="holds nothing"):
        snapshots.back_up(address, tmp_path / "good.db")
    with sole_writer(address, "a") as store:
        store.commit(channels, [], 3)
        snapshots.back_up(address, tmp_path / "good.db")
        store.rows.write({"channel/c2": "rubbish"})
    with pytest.raises(StoreError, match="rtchan restore"):
        EtcdStore(address).load()
    _, kept = snapshots.restore(address, tmp_path, tmp_path / "good.db")
    assert EtcdStore(address).load().channels == channels
    assert json.loads(kept.read_text())["channel"]["c2"] == "rubbish"


def test_a_lease_is_renewed_until_its_holder_hangs(opened, monkeypatch):
    monkeypatch.setattr("rtchan.store.etcd.election.LEASE_S", 2)
    monkeypatch.setattr("rtchan.store.etcd.election.HUNG_S", 0.5)
    hung, other = stand(opened(), "a"), opened()
    wait_until(lambda: other.election.look() or not other.election.term, "the lease to run out")
    assert (hung.election.own_term, other.election.members) == (None, {})


def test_a_member_that_is_down_is_passed_over(address):
    nobody = (address.endpoints[0][0], CLIENT_PORT - 1)
    assert EtcdStore(replace(address, endpoints=(nobody, *address.endpoints))).load() == ([], 1, 0)
    with pytest.raises(StoreError, match=r"no quorum, or cannot be reached \(Connection refused"):
        EtcdStore(replace(address, endpoints=(nobody,)))


@pytest.mark.parametrize("head", [b'{"version": 3}', b"\xff", b"[]"])
def test_a_newer_or_foreign_store_is_left_alone(address, head):
    etcd = Etcd(address)
    etcd.call("kv/txn", {"success": [etcd.put("data/head", head)]}, 10)
    with pytest.raises(StoreError, match="newer rtchan, or not rtchan's"):
        EtcdStore(address)


def test_a_running_member_cannot_lead_a_store_that_has_become_newer(opened):
    old = opened()
    old._etcd.call("kv/txn", {"success": [old._etcd.put("data/head", b'{"version": 3}')]}, 10)
    with pytest.raises(StoreError, match="newer rtchan"):
        old.rows.catch_up()
    old.election.join("a", {})
    old.stand()
    assert old.election.term is None


def test_state_moves_from_sqlite_to_etcd_and_back(address, tmp_path, monkeypatch):
    channels, there, back = some_channels(200), tmp_path / "there", tmp_path / "back"
    for folder in (there, back):
        folder.mkdir()
    with closing(SqliteStore(there)) as store:
        store.commit(channels, events(range(1, 300), "c1"), 201)
        store.commit([ended(channels[number]) for number in (30, 2, 100)], [], 201)
        store.put_record("token", "é/1", {"role": "tenant"})
        expected = contents(store)
    backup.back_up(there, tmp_path / "one.db")
    with sole_writer(address, "a controller") as store:
        store.put_record("limit", "h1", {})
        monkeypatch.setattr("rtchan.store.etcd.store.LEASE_S", 0)
        with pytest.raises(StoreError, match="in use by a controller"):
            snapshots.restore(address, tmp_path, tmp_path / "one.db")
    monkeypatch.setattr("rtchan.store.etcd.store.LEASE_S", 10)
    count, kept = snapshots.restore(address, tmp_path, tmp_path / "one.db")
    assert (count, contents(EtcdStore(address))) == (197, expected)
    with closing(SqliteStore(kept.parent)) as replaced:
        assert replaced.records("limit") == {"h1": {}}
    assert snapshots.back_up(address, tmp_path / "two.db") == 197
    backup.restore(back, tmp_path / "two.db")
    with closing(SqliteStore(back)) as store:
        assert contents(store) == expected


def test_tls_with_a_client_certificate_and_a_password(address, tmp_path):
    server, cert, key = LabEtcd(tmp_path, 1), tmp_path / "cert.pem", tmp_path / "key.pem"
    [host] = server.hosts = ["127.0.84.9"]
    # With a common name in a client's certificate, etcd's gateway takes no password.
    subject = ("-subj", "/O=rtchan", "-addext", f"subjectAltName=IP:{host}")
    new = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", key)
    subprocess.run(["openssl", "req", "-x509", *new, "-out", cert, *subject], check=True)
    secure = [f"--cert-file={cert}", f"--key-file={key}", f"--trusted-ca-file={cert}"]
    place, files = f"{host}:{CLIENT_PORT}", f"?ca={cert}&cert={cert}&key={key}"
    try:
        server.start_member(0, "https", [*secure, "--client-cert-auth", "--bcrypt-cost=4"])
        server.wait_until_ready(f"etcds://{place}{files}")
        etcd = Etcd(parse_address(f"etcds://{place}{files}"))
        own = {"permType": "READWRITE", "key": etcd.key("")["key"]}
        own["range_end"] = etcd.keys("")["range_end"]
        for name in ("root", "rtchan"):
            etcd.call("auth/user/add", {"name": name, "password": "p@ss"}, 10)
            etcd.call("auth/role/add", {"name": name}, 10)
            etcd.call("auth/user/grant", {"user": name, "role": name}, 10)
        etcd.call("auth/role/grant", {"name": "rtchan", "perm": own}, 10)
        etcd.call("auth/enable", {}, 10)

        good = parse_address(f"etcds://rtchan:p%40ss@{place}{files}")
        with sole_writer(good, "a") as store, closing(EtcdStore(good)) as follower:
            store._etcd._token = follower._etcd._token = "expired.1"
            store.put_record("token", "a", {})
            follower.rows.catch_up()
            assert (follower.records("token"), follower.rows.loads) == ({"a": {}}, 1)
        for setting, complaint in (
            (f"rtchan:wrong@{place}{files}", "invalid user ID or password"),
            (f"{place}{files}", "permission denied|user name is empty"),
            (f"rtchan:p%40ss@{place}/other{files}", "permission denied"),
            (f"rtchan:p%40ss@{place}", "certificate verify failed"),
            (f"rtchan:p%40ss@{place}?ca={cert}", "cannot be reached"),
        ):
            with pytest.raises(StoreError, match=complaint):
                EtcdStore(parse_address(f"etcds://{setting}"))
    finally:
        server.stop()


@pytest.mark.parametrize(
    "text",
    [
        "redis://u:secret@localhost:1",
        "etcd://",
        "etcd://u:secret@localhost",
        "etcd://localhost:1,",
        "etcd://localhost:99999",
        "etcd://local host:1",
        "etcd://[::1:1",
        "etcd://localhost:1/a/b",
        "etcd://localhost:1?ca=x",
        "etcds://localhost:1?password=secret",
        "etcds://localhost:1?key=x",
        "etcd://u@localhost:1",
        "etcd://" + ",".join(["localhost:1"] * 21),
    ],
)
def test_a_bad_setting_is_explained_without_its_password(text):
    with pytest.raises(InputError, match="RTCHAN_STORE") as raised:
        parse_address(text)
    assert "secret" not in str(raised.value)


def test_a_setting_names_members_login_and_prefix():
    address = parse_address("etcd://u:a%2Fb@localhost:1, [::1]:2/site-2")
    assert (address.endpoints, address.name) == ((("localhost", 1), ("::1", 2)), "site-2")
    assert (address.user, address.password) == ("u", "a/b")
    assert "a/b" not in f"{address} {address!r}"
