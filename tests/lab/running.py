"""A real lab for a test or a benchmark, started by the commands that a user would type."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from rtchan.formats.network.files import load_network
from rtchan.formats.settings import load_settings
from rtchan.host.programs import SYSTEM_FOLDERS, run
from rtchan.lab import processes
from rtchan.lab.controller import Controller, is_listening
from rtchan.lab.kernel import socket_in
from rtchan.lab.record import folder, load_record
from rtchan.lab.vswitch import Vswitch
from tests.lab.stream import Pattern, Stream

PATIENCE = float(os.environ.get("RTCHAN_TEST_PATIENCE", 1))
"""Stretches every time limit, for a machine that is itself emulated."""

_LONGEST_STREAM_S = 120
_COUNTERS = re.compile(r" ?(duration|n_packets|n_bytes|idle_age|hard_age)=[^, ]+,?")


def wait_until(condition, what, timeout=20):
    """The condition's first true value."""
    values = []
    held = processes.wait_until(
        lambda: values.append(condition()) or values[-1], timeout * PATIENCE
    )
    assert held, f"waited {timeout} s in vain for {what}"
    return values[-1]


def finished(argv, *, check=True, timeout=60, **options):
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    argv = [str(word) for word in argv]
    done = subprocess.run(
        argv, capture_output=True, text=True, timeout=timeout * PATIENCE, **options
    )
    assert not (check and done.returncode), f"{argv}: {done.returncode}\n{done.stdout}{done.stderr}"
    return done


def operator_environment(state, **more):
    """This Python's commands on the path, a state folder, and no setting but the framework."""
    kept = {
        name: text
        for name, text in os.environ.items()
        if not name.startswith("RTCHAN_") or name == "RTCHAN_FRAMEWORK"
    }
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path(), *SYSTEM_FOLDERS])
    return kept | {"PATH": path, "RTCHAN_STATE": str(state)} | more


def ready_machine():
    run("ip", "link", "set", "dev", "lo", "up")
    assert not is_listening(), "a controller is running; run the tests through scripts/test"


@contextlib.contextmanager
def start_lab(network, env=None, controller_args=(), first=lambda: None):
    """`network` is a built-in name, a path or a file's text. `first` is called before all else."""
    ready_machine()
    first()
    with tempfile.TemporaryDirectory(prefix="rtchan-") as scratch, contextlib.ExitStack() as stack:
        if "\n" in str(network) or str(network).startswith("{"):
            path = Path(scratch, "network.yaml")
            path.write_text(network)
            network = path
        lab = Lab(Path(scratch, "state"), load_network(network), env or {}, controller_args)
        stack.callback(lab.close)
        lab.start_controller(ready=False)
        up = lab.rtchan("lab", "up", network, "--detach", timeout=120, check=False)
        assert up.returncode == 0, f"{up.stderr}\n{lab.controller_log()[-4000:]}"
        lab.record = load_record(lab.settings)
        yield lab


class Lab:
    def __init__(self, state, network, env, controller_args):
        self.state, self.network = state, network
        self.env = operator_environment(state, **env)
        self.settings = load_settings(environ=self.env)
        self.settings.make_state_folder()
        self.url = "http://{}:{}".format(*self.settings.listen)
        self.record = None
        self._controller = Controller(self.settings)
        self._controller_args = controller_args
        self._children = []

    def close(self):
        try:
            self.rtchan("lab", "down")
        finally:
            self._controller.stop()
            for child in self._children:
                child.kill()
                child.wait()

    # Commands

    def rtchan(self, *arguments, on=None, **options):
        if on:
            return self.run(on, "rtchan", *arguments, **options)
        return finished(["rtchan", *arguments], env=self.env, **options)

    def json(self, *arguments, **options):
        return json.loads(self.rtchan(*arguments, "--json", **options).stdout)

    def run(self, node, *argv, **options):
        return finished(self.record.node(node).command(*argv), env=self._node_env, **options)

    def popen(self, node, *argv, **options):
        defaults = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "text": True}
        command = self.record.node(node).command(*argv)
        self._children.append(subprocess.Popen(command, env=self._node_env, **defaults | options))
        return self._children[-1]

    @property
    def _node_env(self):
        return self.env | self.record.environment

    # The controller

    @property
    def token(self):
        return self.settings.token_file.read_text().strip()

    @property
    def client(self):
        from rtchan.client import Client

        return Client(server=self.url, token=self.token)

    @property
    def controller(self):
        return self._controller.process

    def start_controller(self, ready=True):
        self._controller.start(self._controller_args, self.env)
        self._controller.wait_until_listening(120 * PATIENCE)
        if ready:
            self._controller.wait_until_ready(60 * PATIENCE)

    def kill_controller(self):
        self.controller.kill()
        self.controller.wait()

    def controller_log(self):
        return self._controller.log_file.read_text(errors="replace")

    def release_all(self):
        client = self.client
        for channel in client.channels():
            client.release(channel["id"])

    # The switches

    def ofctl(self, command, switch, *arguments):
        bridge = self.record.node(switch).alias
        return self.run(switch, "ovs-ofctl", "-O", "OpenFlow13", command, bridge, *arguments).stdout

    def flows(self, switch):
        lines = self.ofctl("dump-flows", switch).splitlines()
        return sorted(_COUNTERS.sub("", line).strip() for line in lines if "actions=" in line)

    def meters(self, switch):
        meters = self.ofctl("dump-meters", switch).split("meter=")[1:]
        return sorted("meter=" + " ".join(meter.split()) for meter in meters)

    def groups(self, switch):
        lines = self.ofctl("dump-groups", switch).splitlines()
        return sorted(line.strip() for line in lines if "group_id=" in line)

    def vsctl(self, *arguments):
        return self.vswitch.vsctl(*arguments)

    @property
    def vswitch(self):
        pid = self.record.node(next(iter(self.network.switches))).pid
        return Vswitch(folder(self.settings) / "ovs", ("mnexec", "-a", str(pid)))

    def restart_switches(self):
        """Kill ovs-vswitchd, and with it every rule. Returns once a new one has its bridges."""
        pid = self.vswitch.pid
        os.kill(pid, signal.SIGKILL)
        wait_until(lambda: not Path(f"/proc/{pid}/ns/net").exists(), "ovs-vswitchd to end")
        self._children.append(self.vswitch.start_switch())
        self.vsctl("set", "Open_vSwitch", ".", f"external_ids:restarted={pid}")

    # Links and traffic

    def ip(self, host):
        return self.network.host(host).ip

    def interface(self, node, port=None):
        interfaces = self.record.node(node).interfaces
        return next(each.name for each in interfaces if port in (None, each.port))

    def socket(self, node, family=socket.AF_INET, kind=socket.SOCK_DGRAM, protocol=0):
        return socket_in(self.record.node(node).pid, family, kind, protocol)

    def receive_on_one_cpu(self, *names):
        """A veth leaves each packet with the CPU that sent it, where a later one can overtake."""
        for node in map(self.record.node, names):
            masks = " ".join(f"{each.name}/queues/rx-*/rps_cpus" for each in node.interfaces)
            steer = f"mount -t sysfs sys /mnt && cd /mnt/class/net && echo 1 | tee {masks}"
            run(*node.command("unshare", "--mount", "sh", "-c", steer))

    def link(self, one, other, up):
        self.record.set_link(one, other, up=up)

    def silence(self, one, other, silent=True):
        """Lose all that switches send on the link, while its carrier stays up."""
        for node, interface in self.record.switch_ends(one, other):
            tc = [f"qdisc {'add' if silent else 'del'} dev {interface} clsact"]
            if silent:
                away = "action mirred egress redirect dev lo"
                tc.append(f"filter add dev {interface} egress u32 match u32 0 0 {away}")
            run(*node.command("tc", "-batch", "-"), stdin="\n".join([*tc, ""]))

    @contextlib.contextmanager
    def stream(self, source, to, port=5001, per_second=1000, frame_bytes=200, count=None, **more):
        """With a count, leaving the block waits until all are sent."""
        names = [to] if isinstance(to, str) else to
        most = count or int(per_second * _LONGEST_STREAM_S)
        with Stream(
            self.record.node(source),
            {name: self.record.node(name) for name in names},
            Pattern(port, per_second, frame_bytes, most, **more),
            linger_s=PATIENCE,
        ) as stream:
            yield stream
            stream.wait_for(count or 0)

    def measure(self, source, to, count=1000, **options):
        with self.stream(source, to, count=count, **options) as stream:
            pass
        return stream.results

    @contextlib.contextmanager
    def flood(self, source, to, rate_bps=40_000_000, port=9, dscp=0):
        """Large UDP packets. The block begins once a fifth of a second's worth has been sent."""
        per_second = rate_bps / 8 / 1400
        catch_up = int(per_second / 20) + 1
        pattern = Pattern(
            port, per_second, 1400, int(per_second * _LONGEST_STREAM_S), dscp, catch_up=catch_up
        )
        nodes = self.record.node(source), {to: self.record.node(to)}
        with Stream(*nodes, pattern, linger_s=0) as stream:
            stream.wait_for(per_second / 5)
            yield stream
