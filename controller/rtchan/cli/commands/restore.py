"""`rtchan restore`."""

from pathlib import Path

import click

from rtchan.cli import parameters
from rtchan.cli.output import print_json


@click.command("restore", short_help="Put a backup in place of the controller's state.")
@click.argument("file", type=click.Path(exists=True, dir_okay=False))
@parameters.json_option
def command(file: str, as_json: bool) -> None:
    """Make the backup FILE the controller's state. Stop every controller first.

    It goes to the etcd that RTCHAN_STORE names, else to SQLite. What was there is kept. At its next
    start the controller brings the switches into line with the backup.

    \b
    Example:
      rtchan restore monday.db
    """
    from rtchan.formats.network.summary import counted
    from rtchan.formats.settings import load_settings
    from rtchan.store.chosen import restore

    count, kept = restore(load_settings(), Path(file))
    if as_json:
        print_json({"channels": count, "file": file, "replaced": kept and str(kept)})
        return
    click.echo(f"restored {counted(count, 'channel')} from {file}")
    if kept:
        click.echo(f"the database that was there is now {kept}")
