"""`rtchan prepare`."""

import click

from rtchan.cli import asking, parameters
from rtchan.cli.output import print_json, table
from rtchan.formats.numbers import read_rate
from rtchan.formats.settings import load_settings
from rtchan.model.errors import InputError
from rtchan.model.quantity import format_duration, format_rate

_LEAST_RATE_BPS = 1000


@click.command("prepare", short_help="Give existing bridges priority queues.")
@click.argument("bridges", metavar="[BRIDGE]...", nargs=-1)
@click.option("--rate", metavar="RATE", help="The rate of links that are not shaped already.")
@click.option("--undo", is_flag=True, help="Put the ports back as they were.")
@parameters.json_option
def command(bridges: tuple[str, ...], rate: str | None, undo: bool, as_json: bool) -> None:
    """Set up priority queues on Open vSwitch bridges, by default all that have a controller.

    Links made with `mn --link tc` keep their rate and delay. Other emulated links are shaped to
    --rate, or to 1Gbps. Give it the controller's RTCHAN_STATE, through which that learns of them.

    \b
    Example:
      sudo mn --topo tree,2 --controller remote
      mininet> sh rtchan prepare --rate 100Mbps
    """
    from rtchan.lab import prepare

    rate_bps = asking.parsed("rate", read_rate, rate)
    if rate_bps is not None and (undo or rate_bps < _LEAST_RATE_BPS):
        raise InputError("--rate must be 1kbps or more, and does not go with --undo")
    if undo:
        restored = prepare.undo(load_settings(), bridges)
        if as_json:
            print_json({"restored": restored})
        else:
            click.echo(f"put back: {', '.join(restored)}" if restored else "no port was prepared")
        return
    ports = prepare.prepare(load_settings(), bridges, rate_bps)
    if as_json:
        print_json({"ports": ports})
        return
    rows = [
        (
            port["bridge"],
            port["port"],
            format_rate(port["rate_bps"]),
            format_duration(port["delay_ns"]),
            port["rate_from"],
        )
        for port in ports
    ]
    click.echo(table(("BRIDGE", "PORT", "RATE", "DELAY", "RATE FROM"), rows, right=(2, 3)))
