"""Every command, found by walking the tree, and what tests run them with."""

import signal

import click

from rtchan.cli.group import rtchan

TABLE = "source,destination,rate,deadline\nh1,h3,1Mbps,50ms\nh1,h2,5Gbps,50ms\n"


def _walk(command, path):
    yield path, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from _walk(command.get_command(context, name), f"{path} {name}".strip())


COMMANDS = dict(_walk(rtchan, ""))
"""By what is typed after `rtchan`."""


def with_default_signals():
    """The tests themselves may run in the background or under nohup, which ignore some."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)
