"""`rtchan backup`."""

from pathlib import Path

import click

from rtchan.cli import parameters
from rtchan.cli.output import print_json
from rtchan.model.errors import InputError


@click.command("backup", short_help="Save the controller's state to a file.")
@click.argument("file", type=parameters.FILE, callback=parameters.writable)
@parameters.json_option
def command(file: str, as_json: bool) -> None:
    """Save channels, bookings, history, tokens and limits to FILE. The controller may be running.

    The file is the same for SQLite and for etcd, and can be restored to either.

    \b
    Example:
      rtchan backup monday.db
    """
    from rtchan.formats.network.summary import counted
    from rtchan.formats.settings import load_settings
    from rtchan.store.chosen import back_up

    if file == "-":
        raise InputError("a backup cannot go to standard output; name a file, like monday.db")
    count = back_up(load_settings(), Path(file))
    if as_json:
        print_json({"channels": count, "file": file})
    else:
        click.echo(f"saved {counted(count, 'channel')} to {file}")
