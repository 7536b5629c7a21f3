"""`rtchan restore`."""

from pathlib import Path

import click


@click.command("restore", short_help="Put a backup in place of the controller's state.")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def command(file: Path) -> None:
    """Make the backup FILE the controller's state. Stop every controller first.

    It goes to the etcd that RTCHAN_STORE names, else to SQLite. What was there is kept. At its next
    start the controller brings the switches into line with the backup.

    \b
    Example:
      rtchan restore monday.db
    """
    from rtchan.formats.settings import load_settings
    from rtchan.store.chosen import restore

    count, kept = restore(load_settings(), file)
    click.echo(f"restored {count} channel{'s' * (count != 1)} from {file}")
    if kept:
        click.echo(f"the database that was there is now {kept}")
