"""Manners that only a whole process shows: pipes, signals, locales, users and shells."""

import os
import pty
import select
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

from tests.api.served import serve
from tests.cli.commands import TABLE, with_default_signals

pytest_plugins = ["tests.api.fixtures", "tests.cli.fixtures"]

RTCHAN = [sys.executable, "-m", "rtchan"]
PLAN = ["plan", "ring:3", "requests.csv"]


def run(line, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.run(line, stdin=subprocess.DEVNULL, **options)


@pytest.mark.parametrize("line", [["--version"], [*PLAN, "--csv", "-"]])
def test_a_closed_pipe_ends_a_command_in_silence(folder, line):
    reading, writing = os.pipe()
    os.close(reading)
    done = run([*RTCHAN, *line], stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("check --schema > /dev/full", 1, b"rtchan: [Errno 28] No space left on device\n"),
        ("check --schema >&-", 0, b""),
        ("check - <&-", 2, b"rtchan: standard input: the file is empty\n"),
        ("check missing 2> /dev/full", 2, b""),
    ],
)
def test_a_stream_that_is_full_or_closed(folder, line, status, message):
    done = run(["sh", "-c", f'"$@" {line}', "sh", *RTCHAN])
    assert (done.returncode, done.stderr) == (status, message)


def test_a_locale_without_arrows(folder):
    done = run([*RTCHAN, *PLAN], env=os.environ | {"PYTHONIOENCODING": "latin-1"})
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"h1 > s1 > s3 > h3" in done.stdout


def test_ctrl_c_while_following_events(served):
    served.client.request("h2", source="h1", rate="1Mbps", deadline="1s")
    process = served.command("events", "--follow", preexec_fn=with_default_signals)
    assert process.stdout.readline()
    process.send_signal(signal.SIGINT)
    assert (process.communicate()[1].strip(), process.returncode) == ("", 130)


def test_ctrl_c_while_reading_leaves_no_output(folder):
    os.mkfifo("slow.csv")
    process = subprocess.Popen(
        [*RTCHAN, "plan", "ring:3", "slow.csv", "--csv", "plan.csv"],
        stderr=subprocess.PIPE,
        preexec_fn=with_default_signals,
    )
    with open("slow.csv", "w"):  # returns once the command has opened it too
        process.send_signal(signal.SIGINT)
    assert (process.communicate()[1].strip(), process.returncode) == (b"", 130)
    assert not list(folder.glob("plan.csv*"))


def test_ctrl_c_that_a_library_turns_into_another_error(in_process, monkeypatch):
    def load(_):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        raise ImportError("initialization failed")

    monkeypatch.setattr("rtchan.formats.network.files.load_network", load)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert in_process("check", "ring:3") == (130, "", "")
    finally:
        signal.signal(signal.SIGINT, before)


def test_the_entry_point_loads_nothing_before_it_can_take_ctrl_c():
    code = "import sys, rtchan.cli.main; print(*sys.modules)"
    assert "click" not in run([sys.executable, "-c", code], text=True, check=True).stdout.split()


_AS_NOBODY = """setpriv --reuid=65534 --regid=65534 --clear-groups
    --inh-caps=+dac_read_search --ambient-caps=+dac_read_search"""
"""It may read the checkout, wherever that is, and write nothing."""

_OFFLINE = """
import os, sys
from rtchan.cli.main import main
for line in sys.argv[1:]:
    sys.argv[1:] = line.split()
    try:
        main()
    except SystemExit as ended:
        print("status", ended.code, os.geteuid() != 0, file=sys.stderr)
"""


def test_offline_commands_need_no_root_and_no_home():
    lines = [
        "import edges.txt -o net.yaml",
        "check net.yaml requests.csv",
        "draw net.yaml -o net.svg",
        "plan net.yaml requests.csv --csv plan.csv",
        "simulate net.yaml requests.csv --effort 0.01",
        "compare net.yaml requests.csv --router spf",
    ]
    env = {"PATH": os.environ["PATH"] + ":/usr/sbin:/sbin", "HOME": "/proc/no-home"}
    user = _AS_NOBODY.split() if os.geteuid() == 0 else []
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        Path(folder, "edges.txt").write_text("a b\nb c\n")
        Path(folder, "requests.csv").write_text(TABLE)
        done = run([*user, sys.executable, "-c", _OFFLINE, *lines], cwd=folder, env=env, text=True)
        assert done.stderr.count("status 0 True\n") == len(lines), done.stderr
        assert {"net.svg", "plan.csv"} < set(os.listdir(folder))


def test_a_name_with_a_space_stays_whole(in_process, folder, monkeypatch):
    (folder / "cities.yaml").write_text(
        "switches: [s1]\nhosts: [New York, San José, York]\n"
        "links: [[New York, s1], [San José, s1], [York, s1]]",
        "utf-8",
    )
    ask = ["--from", "San José", "--rate", "1Mbps", "--deadline", "1s", "--json"]
    with serve(folder / "cities.yaml") as served:
        for name, value in served.env.items():
            monkeypatch.setenv(name, value)
        assert in_process("request", "New York", *ask).json["destinations"] == ["New York"]
        tree = in_process("request", "York, New York@50ms", *ask).json
        assert tree["deadlines_ns"] == {"York": 10**9, "New York": 5 * 10**7}
        assert in_process("leave", tree["id"], "New York", "--json").json["destinations"] == [
            "York"
        ]
        assert in_process("join", tree["id"], "New York").status == 0
        assert len(in_process("list", "--to", "New York", "--json").json) == 2
        limit = in_process("limit", "New York", "--accept-from", "San José", "--json").json
        assert limit == [{"host": "New York", "accept_from": ["San José"]}]


def test_completion_in_bash(folder):
    """Each line is typed with its tabs, and then echoed as bash has completed it."""
    typed = {
        "repr\twid\t": "reproduce widyono",
        "plan fatt\treq\t--router=fl\t": "plan fattree:4 requests.csv --router=flooding",
        "lab up mesh:\t--det\t": "lab up mesh:5x5 --detach",
    }
    keys = 'eval "$(_RTCHAN_COMPLETE=bash_source rtchan)"\n'
    keys += "".join(f"rtchan {line}\x01echo >> completed \n" for line in typed) + "exit\n"
    ours, theirs = pty.openpty()
    path = f"{sysconfig.get_path('scripts')}:{os.environ['PATH']}"
    env = {"PATH": path, "TERM": "dumb", "INPUTRC": os.devnull, "HISTFILE": os.devnull}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen(
        ["bash", "--norc", "-i"], env=env, start_new_session=True, **streams
    ) as bash:
        os.write(ours, keys.encode())
        while bash.poll() is None:
            if select.select([ours], [], [], 0.1)[0]:
                os.read(ours, 65536)
    os.close(ours)
    os.close(theirs)
    completed = (folder / "completed").read_text().splitlines()
    assert completed == [f"rtchan {line}" for line in typed.values()]


@pytest.mark.parametrize(
    ("settings", "arguments", "cause"),
    [
        ({"RTCHAN_NETWORK": "requests.csv"}, [], "requests.csv"),
        ({}, ["--config-file", "missing.conf"], "missing.conf"),
        ({}, ["--config-file", "misspelt.conf"], "did you mean network?"),
        ({}, ["--config-file", "misplaced.conf"], "network belongs under [rtchan]"),
        ({}, ["--config-file", "port.conf"], "ofp_tcp_listen_port"),
        ({}, ["--config-file", "echo.conf"], "echo-request-interval"),
    ],
)
def test_the_controller_refuses_bad_input_before_it_keeps_any_state(
    folder, settings, arguments, cause
):
    (folder / "misspelt.conf").write_text("[rtchan]\nnetwrok = ring:3\nlisten = nowhere\n")
    (folder / "misplaced.conf").write_text("[DEFAULT]\nnetwork = ring:3\n")
    (folder / "port.conf").write_text("[DEFAULT]\nofp_tcp_listen_port = any\n")
    (folder / "echo.conf").write_text("[DEFAULT]\necho_request_interval = often\n")
    manager = shutil.which("ryu-manager", path=sysconfig.get_path("scripts"))
    done = run([manager, "rtchan.app", *arguments], env=os.environ | settings, text=True)
    assert (done.returncode, cause in done.stderr, "Traceback" in done.stderr) == (2, True, False)
    assert not (folder / "state").exists()
