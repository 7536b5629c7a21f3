"""What the commands that ask a controller share: their options, and how replies end them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import click

from rtchan.cli.output import print_json
from rtchan.cli.parameters import complete_router
from rtchan.cli.status import REFUSED
from rtchan.client.errors import Refused
from rtchan.client.options import destination_text
from rtchan.formats.numbers import read_duration, read_rate
from rtchan.formats.requests.options import OPTIONS, OptionError, parse_destinations
from rtchan.model.errors import InputError
from rtchan.protocol.routes import MAX_QUOTA_CHANNELS

_Command = TypeVar("_Command", bound=Callable[..., Any])

dry_run_option = click.option(
    "--dry-run", is_flag=True, help="Say what would be decided, and change nothing."
)

REQUEST_OPTIONS = [name for name in OPTIONS if name != "destination"]


def quota_options(command: _Command) -> _Command:
    for option in (
        click.option("--horizon", metavar="TIME", help="How far ahead a booking may start."),
        click.option(
            "--max-channels",
            type=click.IntRange(0, MAX_QUOTA_CHANNELS),
            metavar="N",
            help="Bookings too.",
        ),
        click.option("--max-rate", metavar="RATE", help="Of all channels and bookings together."),
    ):
        command = option(command)
    return command


def quota_arguments(
    max_rate: str | None, max_channels: int | None, horizon: str | None
) -> dict[str, int | None]:
    return {
        "max_rate_bps": parsed("max_rate", read_rate, max_rate),
        "max_channels": max_channels,
        "horizon_ns": parsed("horizon", read_duration, horizon),
    }


def host_names(name: str, text: str) -> list[str]:
    """An option's hosts, between commas."""
    try:
        destinations = parse_destinations(destination_text(text))
    except InputError as error:
        raise InputError(f"{flag(name)}: {error}") from None
    if any(each.deadline_ns for each in destinations):
        raise InputError(f"{flag(name)} takes hosts without deadlines")
    return [each.host for each in destinations]


def flag(name: str) -> str:
    return {"source": "--from", "destination": "DEST"}.get(name) or "--" + name.replace("_", "-")


def table_options(names: Iterable[str], **helps: str) -> Callable[[_Command], _Command]:
    """Adds options of the request table to a command, which gets them by their names there."""

    def add(command: _Command) -> _Command:
        for name in reversed(list(names)):
            option = OPTIONS[name]
            kind: dict[str, Any] = (
                {"metavar": option.metavar} if option.metavar else {"is_flag": True}
            )
            if name == "router":
                kind["shell_complete"] = complete_router
            command = click.option(flag(name), name, help=helps.get(name, option.help), **kind)(
                command
            )
        return command

    return add


def parsed(name: str, read: Callable[[str], int], text: str | None) -> int | None:
    """An option's value. An error says which option it was."""
    try:
        value = None if text is None else read(text)
    except InputError as error:
        raise InputError(f"{flag(name)}: {error}") from None
    if value == 0:
        raise InputError(f"{flag(name)}: it must be more than 0")
    return value


@contextmanager
def answering(as_json: bool) -> Iterator[None]:
    """Ends the command on a refusal, and names bad options as they were typed."""
    try:
        yield
    except OptionError as error:
        lines = (f"{flag(name)}: {text}" if name else text for name, text in error.problems)
        raise InputError("\nrtchan: ".join(lines)) from None
    except Refused as refused:
        if as_json:
            print_json(refused.refusal)
        else:
            for line in refused.refusal.get("explanation", ()):
                click.echo(line)
            click.echo(f"{click.style('refused:', fg='red', bold=True)} {refused}", err=True)
        raise click.exceptions.Exit(REFUSED) from None
