"""The system's own `mn`, and a plain `ryu-manager rtchan.app`, on a machine in miniature.

On any error `mn` kills processes by name and deletes files in /tmp. So it gets namespaces, a /tmp
and an Open vSwitch of its own, which stands in for the system's.
"""

import contextlib
import json
import os
import select
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from rtchan.lab import machine
from rtchan.lab.record import Node
from rtchan.lab.vswitch import Vswitch
from tests.lab.running import finished, operator_environment, wait_until

CHECKOUT = Path(__file__).parents[2]

_ENTRANCE = """
exec 3</tmp
mount -t tmpfs tmp /tmp
for kept; do
    case $kept in /tmp/*)
        mkdir -p "$kept"
        mount --no-canonicalize --bind "/proc/self/fd/3/${kept#/tmp/}" "$kept"
    esac
done
ip link set dev lo up
echo ready
read
"""


@contextlib.contextmanager
def stock_machine(scratch, app="rtchan.app", **settings):
    namespaces = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    command = [*namespaces, "bash", "-ec", _ENTRANCE, "bash", scratch, CHECKOUT, sys.prefix]
    with contextlib.ExitStack() as stack:
        first = stack.enter_context(
            subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        )
        assert first.stdout.readline() == b"ready\n"
        stock = Stock(scratch, int(finished(["pgrep", "-P", first.pid]).stdout))
        stack.callback(stock.close)
        stock.env |= settings
        stock.start(app)
        yield stock


class Stock:
    def __init__(self, scratch, init_pid):
        self._init_pid, self._scratch, self._children = init_pid, scratch, []
        self._prefix = ["nsenter", "--target", str(init_pid), "--net", "--mount", "--pid", "--"]
        self.vswitch = Vswitch(scratch / "ovs", self._prefix)
        self.env = operator_environment(
            scratch / "state", HOME=str(scratch), **self.vswitch.environment
        )
        self._database = self.vswitch.start_database(offloads=False)

    def start(self, app):
        self._children.append(self.vswitch.start_switch())
        with (self._scratch / "controller.log").open("w") as log:
            self._popen("ryu-manager", app, stderr=log)
        wait_until(lambda: "6653" in self.run("ss", "-Hltn").stdout, "the controller", timeout=90)

    def close(self):
        """Ending process 1 ends all inside. Each `nsenter` must live to reap its command."""
        os.kill(self._init_pid, signal.SIGKILL)
        self._database.terminate()
        for child in (self._database, *self._children):
            child.wait()

    def restart_vswitchd(self):
        pid = self.vswitch.pid
        self.run("kill", "-KILL", pid)
        wait_until(lambda: self.run("kill", "-0", pid, check=False).returncode, "it to end")
        self._children.append(self.vswitch.start_switch())

    def as_the_first_release_prepared(self, port):
        """Gives a prepared port a single HTB, and the entry in queues.json that went with that."""
        address = json.loads(self.run("ip", "-json", "link", "show", port).stdout)[0]["address"]
        path = self._scratch / "state" / "queues.json"
        document = json.loads(path.read_text())
        kept = ("rate_bps", "delay_ns", "frame_bytes", "prepared")
        document["ports"][address] = {key: document["ports"][address][key] for key in kept}
        path.with_suffix(".new").write_text(json.dumps(document))
        path.with_suffix(".new").replace(path)
        lines = [
            f"qdisc del dev {port} root",
            f"qdisc add dev {port} root handle 7c: htb default f",
            f"class add dev {port} parent 7c: classid 7c:1 htb rate 20mbit",
            f"class add dev {port} parent 7c:1 classid 7c:f htb rate 8bit ceil 20mbit",
        ]
        self.run("tc", "-batch", "-", input="\n".join([*lines, ""]))

    def run(self, *argv, **options):
        return finished([*self._prefix, *argv], env=self.env, **options)

    def json(self, *arguments):
        return json.loads(self.run("rtchan", *arguments, "--json").stdout)

    def mn(self, *arguments, userspace=None):
        """On the kernel datapath where there is one, unless `userspace`."""
        if userspace or not machine.has_kernel_datapath():
            arguments += ("--switch", "ovs,datapath=user")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        program = shutil.which("mn", path=os.defpath)
        self._mn = self._popen(program, *arguments, "--controller", "remote", **pipes)
        return self._until_prompt()

    def type(self, line):
        """What a line at Mininet's prompt prints."""
        self._mn.stdin.write(f"{line}\n".encode())
        self._mn.stdin.flush()
        return self._until_prompt()

    def leave_mn(self):
        self._mn.communicate(b"exit\n", timeout=120)

    def host(self, name, ip):
        same_machine = ("--ns", self._init_pid, "--nslist", "pid")
        pid = finished(["pgrep", *same_machine, "-f", f"mininet:{name}$"]).stdout
        return Node(name, int(pid), ip, [])

    def _until_prompt(self):
        seen = bytearray()

        def prompted():
            while select.select([self._mn.stdout], [], [], 0)[0]:
                more = os.read(self._mn.stdout.fileno(), 65536)
                assert more, f"mn ended:\n{seen.decode()}"
                seen.extend(more)
            return seen.endswith(b"mininet> ")

        wait_until(prompted, "Mininet's prompt", timeout=120)
        return seen.decode().removesuffix("mininet> ")

    def _popen(self, *argv, **options):
        self._children.append(subprocess.Popen([*self._prefix, *argv], env=self.env, **options))
        return self._children[-1]
