"""A lab with three controllers on three members of etcd, and what can go wrong with each."""

import contextlib
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from rtchan.api.access import operator_token
from rtchan.client import Client
from rtchan.formats.network.files import load_network
from rtchan.host.programs import run
from rtchan.lab.cluster import Cluster
from rtchan.lab.etcd import CLIENT_PORT, PEER_PORT, LabEtcd
from rtchan.lab.record import load_record
from rtchan.lab.relay import OPENFLOW_ADDRESS
from rtchan.model.errors import UnavailableError
from rtchan.store.etcd.client import Etcd, parse_address
from rtchan.store.etcd.store import EtcdStore
from tests.lab.running import PATIENCE, Lab, ready_machine, wait_until
from tests.store.private import require_private_network

SIZE = 3
_GROUPS = {"controller": 47100, "etcd": 47200}
"""Each process has a group of its own, by which the firewall knows its packets."""


@contextlib.contextmanager
def start_cluster(network, apps=()):
    """`network` is a built-in name or JSON. `apps` are loaded before rtchan's."""
    require_private_network()
    ready_machine()
    with tempfile.TemporaryDirectory(prefix="rtchan-") as scratch:
        path = network
        if network.startswith("{"):
            path = Path(scratch, "network.yaml")
            path.write_text(network)
        lab = ClusterLab(Path(scratch), load_network(path), apps)
        try:
            for index in range(SIZE):
                lab.start("etcd", index)
            lab.etcd.wait_until_ready()
            lab.start_controllers()
            lab.rtchan("lab", "up", path, "--detach", f"--controllers={SIZE}", timeout=120)
            lab.record = load_record(lab.settings)
            lab.await_health()
            yield lab
        finally:
            lab.close()


class ClusterLab(Lab):
    def __init__(self, scratch, network, apps):
        self.etcd = LabEtcd(scratch / "etcd", SIZE)
        self.address = parse_address(self.etcd.setting)
        env = {"RTCHAN_STORE": self.etcd.setting, "PYTHONPATH": str(Path(__file__).parents[2])}
        super().__init__(scratch / "state", network, env, apps)
        operator_token(self.settings.token_file)
        self.controllers = Cluster(self.settings, SIZE).controllers
        self.urls = [controller.url for controller in self.controllers]
        self.url = ",".join(self.urls)

    def close(self):
        self.mend()
        for controller in self.controllers:
            if controller.process:
                controller.process.kill()
                controller.process.wait()
        self.etcd.stop()
        super().close()

    def process(self, kind, index):
        return self.etcd.processes[index] if kind == "etcd" else self.controllers[index].process

    def start(self, kind, index, apps=()):
        as_group = ["setpriv", f"--regid={_GROUPS[kind] + index}", "--keep-groups"]
        if kind == "etcd":
            self.etcd.start_member(index, prefix=as_group)
            return
        controller = self.controllers[index]
        manager = [sys.executable, "-m", "rtchan.openflow.framework"]
        port = f"--ofp-tcp-listen-port={OPENFLOW_ADDRESS[1] + index}"
        with controller.log_file.open("ab") as log:
            controller.process = subprocess.Popen(
                [*as_group, *manager, port, *apps, *self._controller_args, "rtchan.app"],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self.env | {"RTCHAN_LISTEN": "{}:{}".format(*controller.settings.listen)},
                start_new_session=True,
            )

    def start_controllers(self):
        for index in range(SIZE):
            self.start("controller", index)
        for controller in self.controllers:
            controller.wait_until_listening(120 * PATIENCE)

    def kill(self, kind, index):
        self.process(kind, index).kill()
        self.process(kind, index).wait()

    def pause(self, kind, index, is_paused=True):
        self.process(kind, index).send_signal(signal.SIGSTOP if is_paused else signal.SIGCONT)

    def cut_off(self, kind, index):
        """From etcd's members. Clients and switches still reach it."""
        own = f"add rule ip rtchan out meta skgid {_GROUPS[kind] + index}"
        rules = [f"{own} tcp dport {CLIENT_PORT} drop"]
        if kind == "etcd":
            rules = [f"{own} tcp {end} {PEER_PORT} drop" for end in ("sport", "dport")]
            rules.append(
                f"add rule ip rtchan out ip daddr {self.etcd.hosts[index]}"
                f" tcp dport {PEER_PORT} drop"
            )
        chain = "add chain ip rtchan out { type filter hook output priority 0; }"
        run("nft", "-f", "-", stdin="\n".join(["add table ip rtchan", chain, *rules, ""]))

    def mend(self):
        run("nft", "-f", "-", stdin="add table ip rtchan\ndelete table ip rtchan\n")

    def at(self, *indexes):
        return Client(",".join(self.urls[index] for index in indexes), self.token)

    def release_all(self):
        """Together, since each waits for its packets to drain."""

        def release(channel):
            with self.client as client:
                client.release(channel["id"])

        with self.client as client, ThreadPoolExecutor(25) as pool:
            list(pool.map(release, client.channels()))

    def stored(self):
        with contextlib.closing(EtcdStore(self.address)) as store:
            return store

    def leader(self, other_than=None):
        """Its index, by etcd's word."""
        store = wait_until(lambda: _or_none(self.stored), "etcd")

        def found():
            store.election.look()
            term = store.election.term
            names = [url.rpartition(":")[2] for url in self.urls]
            index = term and names.index(term.leader.rpartition(":")[2])
            return [index] if term and index != other_than else None

        with contextlib.closing(store):
            return wait_until(lambda: _or_none(found), "a leader", timeout=60)[0]

    def etcd_leader(self):
        def found():
            for index, endpoint in enumerate(self.address.endpoints):
                one = parse_address("etcd://{}:{}".format(*endpoint))
                with contextlib.closing(Etcd(one)) as etcd:
                    status = etcd.call("maintenance/status", {})
                if status.get("leader") == status["header"]["member_id"]:
                    return [index]
            return None

        return wait_until(lambda: _or_none(found), "etcd's leader", timeout=60)[0]

    def await_health(self):
        def is_whole():
            if any(controller.obstacle() for controller in self.controllers):
                return False
            with self.client as client:
                members = client.call("cluster")["members"]
            return [each["switches"] for each in members] == [len(self.network.switches)] * SIZE

        self.etcd_leader()
        wait_until(lambda: _or_none(is_whole), "every controller to be ready", timeout=90)

    def logs(self):
        return "\n".join(each.log_file.read_text(errors="replace") for each in self.controllers)


def _or_none(ask):
    try:
        return ask()
    except UnavailableError:
        return None
