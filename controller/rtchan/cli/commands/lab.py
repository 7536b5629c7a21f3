"""`rtchan lab`: an emulated network on this machine."""

import os
import signal
import sys
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import click

from rtchan.cli import parameters
from rtchan.cli.output import print_json
from rtchan.cli.status import FAILED
from rtchan.formats.settings import Settings, load_settings
from rtchan.model.errors import InputError
from rtchan.model.quantity import format_rate

if TYPE_CHECKING:
    from rtchan.lab.record import Record

_OTHER_STATE = (
    "the controller that is listening does not use the state folder {}, so it knows neither this"
    " network's names nor its rates; start both as root, with the same RTCHAN_STATE"
)


@click.group("lab", short_help="Emulate a network on this machine, with Mininet.")
def command() -> None:
    """Emulate a network on this machine, with Mininet.

    It has an Open vSwitch of its own and priority queues on every port, and needs root.

    \b
    Example:
      rtchan lab up ring:5 --detach
      rtchan lab exec h1 -- rtchan request h3 --rate 100Mbps --deadline 10ms
      rtchan lab down
    """


@command.command(short_help="Start a network.")
@parameters.network_argument
@click.option("--detach", is_flag=True, help="Return once requests can be served.")
@click.option(
    "--controllers",
    type=click.IntRange(1, 5),
    default=1,
    metavar="N",
    help="How many. Several share an etcd, and one of them leads.",
)
@click.option("--rate", metavar="RATE", help="Give every link this rate, in place of its own.")
def up(network: str, detach: bool, controllers: int, rate: str | None) -> None:
    """Start NETWORK, a file or a built-in name, at Mininet's prompt.

    Uses the controller that is listening, else starts one.

    \b
    Example:
      rtchan lab up ring:5
      mininet> h1 rtchan request h3 --rate 100Mbps --deadline 10ms
    """
    from rtchan.formats.network.fields import LINK_FIELDS
    from rtchan.formats.network.files import load_network, with_link_rate
    from rtchan.lab import keeper
    from rtchan.lab.controller import Controller

    loaded, settings = load_network(network), load_settings()
    if rate is not None:
        try:
            loaded = with_link_rate(loaded, LINK_FIELDS["rate"].kind.read(rate))
        except InputError as error:
            raise InputError(f"--rate: {error}") from None
    _check_for_the_controller(settings)
    keeper.check(loaded)

    def announce(record: "Record") -> None:
        click.echo(
            f"{loaded.name} is up on the {'userspace' if record.userspace else 'kernel'} datapath:"
            f" switches {len(loaded.switches)}, hosts {len(loaded.hosts)},"
            f" links {len(loaded.links)}"
        )
        if controllers > 1:
            click.echo(f"{controllers} controllers share an etcd; `rtchan cluster` shows who leads")
        renamed = [f"{name} is {n.alias}" for name, n in record.nodes.items() if n.alias != name]
        if renamed:
            click.echo(f"In Mininet and Open vSwitch, {', '.join(renamed)}")
        link = Controller(settings).dashboard_link()
        if link and sys.stdout.isatty():  # it holds the token, which no log should
            click.echo(f"dashboard: {link}")
        strangers = [] if link else [_OTHER_STATE.format(settings.state)]
        for note in record.notes + strangers:
            click.echo(f"note: {note}", err=True)

    if detach:
        announce(keeper.run_detached(loaded, settings, controllers))
    else:
        keeper.run_at_prompt(loaded, settings, announce, controllers)


def _check_for_the_controller(settings: Settings) -> None:
    """Raise now any error in the settings that would keep the controller from starting.

    The controller would say the same, but only in its log, and after the lab had begun to start.
    """
    from rtchan.api.tls import tls_context
    from rtchan.openflow import framework
    from rtchan.store.etcd.client import parse_address

    framework.package()
    tls_context(settings)
    if settings.store:
        parse_address(settings.store)


@command.command(short_help="Say whether a lab is up, and where its dashboard is.")
@parameters.json_option
def status(as_json: bool) -> None:
    """Show the lab's network, its controller, its channels and a link to its dashboard.

    The link holds the operator's token. The exit status is 1 if no lab is up.

    \b
    Example:
      rtchan lab status
    """
    from rtchan.lab.status import lab_status

    found = lab_status(load_settings())
    if as_json:
        print_json(found)
    else:
        click.echo("\n".join(_status_lines(found)))
    if not found["up"]:
        raise click.exceptions.Exit(FAILED)


def _status_lines(found: Mapping[str, Any]) -> Iterator[str]:
    if not found["up"]:
        no_lab = "no lab is up; start one with `rtchan lab up NETWORK`"
        yield "a lab is starting or ending" if found["starting"] else no_lab
        return
    rates = [format_rate(rate_bps) for rate_bps in found["rates_bps"]]
    at = f" at {' to '.join(dict.fromkeys([rates[0], rates[-1]]))}" if rates else ""
    trouble = found["trouble"] and click.style(f"not ready: {found['trouble']}", fg="red")
    counts = [f"{count} {state}" for state, count in found.get("channels", {}).items() if count]
    down = ", ".join("–".join(ends) for ends in found.get("links_down", ()))
    facts = [
        (
            "network",
            f"switches {found['switches']}, hosts {found['hosts']}, links {found['links']}{at}",
        ),
        ("down", down and click.style(down, fg="red")),
        ("controller", f"{', '.join(found['controllers'])}, {trouble or 'ready'}"),
        ("channels", "channels" in found and (", ".join(counts) or "none")),
        ("dashboard", found["dashboard"]),
        *(("note", note) for note in found["notes"]),
    ]
    yield f"{click.style(found['network'], bold=True)} is up on the {found['datapath']} datapath"
    yield from (
        f"  {click.style(f'{label:<10}', dim=True)} {text}" for label, text in facts if text
    )


@command.command(
    "exec",
    short_help="Run a command on a host or switch.",
    context_settings={"allow_interspersed_args": False},
)
@click.argument("node", metavar="HOST")
@click.argument("argv", metavar="-- COMMAND...", nargs=-1, type=click.UNPROCESSED)
def execute(node: str, argv: tuple[str, ...]) -> None:
    """Run a command on a host or switch, and pass on its output and status.

    \b
    Example:
      rtchan lab exec h1 -- ping -c 3 h2
      rtchan lab exec s1 -- ovs-ofctl dump-flows s1
    """
    from rtchan.lab.record import load_record

    argv = argv[1:] if argv[:1] == ("--",) else argv
    if not argv:
        raise click.UsageError("give a command to run, like: rtchan lab exec h1 -- ping h2")
    record = load_record(load_settings())
    line = record.node(node).command(*argv)
    for signum in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores them; the command must not
        signal.signal(signum, signal.SIG_DFL)
    os.execvpe(line[0], line, record.node_environment())


@command.command()
@click.argument("one", metavar="A")
@click.argument("other", metavar="B")
@click.argument("state", type=click.Choice(["up", "down"]))
def link(one: str, other: str, state: str) -> None:
    """Cut or mend every link between A and B.

    \b
    Example:
      rtchan lab link s1 s2 down
    """
    from rtchan.lab.record import load_record

    load_record(load_settings()).set_link(one, other, up=state == "up")


@command.command()
def down() -> None:
    """Remove what the lab made, and nothing else.

    \b
    Example:
      rtchan lab down
    """
    from rtchan.lab.keeper import take_down

    click.echo("the lab is down" if take_down(load_settings()) else "no lab is up")
