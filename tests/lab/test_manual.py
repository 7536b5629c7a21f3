"""The tutorial's commands as they are written, and the three examples."""

import contextlib
import re
import subprocess
import sys
import tempfile
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path

import pytest

from tests.lab.running import (
    PATIENCE,
    finished,
    operator_environment,
    ready_machine,
    wait_until,
)
from tests.manual import CHECKOUT, transcript

# What differs from run to run, and from machine to machine.
VARYING = (
    (r"^(dashboard: |note: ).*\n", ""),
    (r"^  (carried|dropped) .*\n", ""),
    (r"\d{4}-\d\d-\d\dT[\d:.]+[+-]\d\d:\d\d", "DATE"),
    (r"(userspace|kernel) datapath", "datapath"),
    (r"time \d+ms", "time"),
)
# These may be asked before the controller has heard of a cut, and change nothing.
LOOKING = ("rtchan events", "rtchan show")


def stable(output):
    for pattern, replacement in VARYING:
        output = re.sub(pattern, replacement, output, flags=re.M)
    return output


@contextlib.contextmanager
def shell():
    """One bash for all commands, since they share variables and jobs. Gives status and output."""
    ready_machine()
    numbers = count()
    with tempfile.TemporaryDirectory(prefix="rtchan-") as scratch:
        env = operator_environment(Path(scratch, "unused"), TMPDIR=scratch)

        def enter(command):
            output = Path(scratch, str(next(numbers)))
            status = output.with_suffix(".status")
            bash.stdin.write(f"{{ {command}\n}} </dev/null >{output} 2>&1; echo $? >{status}\n")
            bash.stdin.flush()
            text = wait_until(lambda: status.exists() and status.read_text(), command, 120)
            return int(text), output.read_text()

        with subprocess.Popen(
            ["bash"], stdin=subprocess.PIPE, text=True, cwd=CHECKOUT, env=env
        ) as bash:
            try:
                yield enter
            finally:
                enter("rtchan lab down")


def check_probe(shown, output):
    assert output.split("\n")[0].split() == shown.split("\n")[0].split()
    # Sent, lost, p50, p99, max, jitter, bound and late.
    own, beside = (
        [float(cell) for cell in re.findall(r"[\d.]+", line.partition("h3")[2])]
        for line in output.splitlines()[1:3]
    )
    sent, lost, p50_ms, p99_ms, _, _, bound_ms, _ = own
    assert beside[2] > 2 * p50_ms, output
    if "short of CPU" in output:  # which stalls whole runs of packets, but never most of them
        assert lost < sent / 2, output
        assert p50_ms <= bound_ms * PATIENCE, output
    else:
        assert lost == 0 < beside[1], output
        assert p99_ms <= bound_ms * PATIENCE, output


def check(enter, command, shown):
    if command.startswith(LOOKING):
        with contextlib.suppress(AssertionError):  # the difference is reported below
            wait_until(lambda: stable(enter(command)[1]) == stable(shown), command)
    status, output = enter(command)
    assert status == (3 if shown.startswith("refused") else 0), f"{command}\n{output}"
    if command.startswith("rtchan probe"):
        check_probe(shown, output)
    else:
        assert stable(output) == stable(shown), command


def test_the_tutorial_runs_as_it_is_written():
    steps = transcript(CHECKOUT / "docs" / "tutorial.md")
    assert len(steps) > 15
    with shell() as enter:
        for command, shown in steps:
            check(enter, command, shown)


@pytest.fixture
def example():
    def run(name):
        ready_machine()
        with tempfile.TemporaryDirectory(prefix="rtchan-") as scratch:
            env = operator_environment(Path(scratch, "unused"), TMPDIR=scratch)
            script = f"docs/examples/{name}.py"
            output = finished([sys.executable, script], env=env, cwd=CHECKOUT, timeout=120).stdout
            assert not list(Path(scratch).iterdir())
        ready_machine()
        return output

    return run


def test_the_control_loop_is_answered_in_its_channels(example):
    output = example("control_loop")
    cycles, answered, median_ms = re.search(r"channels +(\d+) +(\d+) +\d+ +(\S+)", output).groups()
    assert int(answered) >= 0.9 * int(cycles) / PATIENCE, output  # a stalled meter drops some
    assert float(median_ms) <= 40 * PATIENCE, output
    in_time = re.search(r"best effort +\d+ +\d+ +(\d+)", output)[1]
    assert int(in_time) < int(answered), output  # the flooded link drops a third of its load


def test_every_viewer_gets_the_video(example):
    output = example("video")
    whole = dict(re.findall(r"(h\d): (\d+) of 50 pictures whole", output))
    assert list(whole) == ["h2", "h3", "h4"], output
    assert all(int(pictures) >= 40 / PATIENCE for pictures in whole.values()), output


def test_the_transfer_waits_for_its_turn_and_arrives_whole(example):
    output = example("transfer")
    _, free, start, end, there = (
        datetime.strptime(text, "%H:%M:%S.%f")
        for text in re.findall(r"\d\d:\d\d:\d\d\.\d{3}", output)
    )

    def seconds(earlier, later):
        return ((later - earlier) % timedelta(days=1)).total_seconds()

    assert 0 < seconds(free, start) < 60 * PATIENCE, output
    assert seconds(start, end) == pytest.approx(1_875_000 * 8 / 8e6, abs=0.002), output
    assert 1_500_000 * 8 / 10e6 < seconds(start, there) < 10 * PATIENCE, output
    assert "intact" in output
