"""`rtchan backup`."""

from pathlib import Path

import click


@click.command("backup", short_help="Save the controller's state to a file.")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def command(file: Path) -> None:
    """Save channels, bookings, history, tokens and limits to FILE. The controller may be running.

    The file is the same for SQLite and for etcd, and can be restored to either.

    \b
    Example:
      rtchan backup monday.db
    """
    from rtchan.formats.settings import load_settings
    from rtchan.store.chosen import back_up

    count = back_up(load_settings(), file)
    click.echo(f"saved {count} channel{'s' * (count != 1)} to {file}")
