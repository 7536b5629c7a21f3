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
from rtchan.model.request import FLAG, ROUTER
from rtchan.protocol.routes import MAX_QUOTA_CHANNELS
from rtchan.routing.registry import ROUTERS

_Command = TypeVar("_Command", bound=Callable[..., Any])

dry_run_option = click.option(
    "--dry-run", is_flag=True, help="Say what would be decided, and change nothing."
)

REQUEST_FLAGS = [name for name in OPTIONS if name != "destination"]
"""The options that `request` and `run` take as flags. The destination is their argument."""


def quota_options(command: _Command) -> _Command:
    """Add the options that state a quota to a command."""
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
    """Parse the options of `quota_options` into the API's fields."""
    return {
        "max_rate_bps": parsed("max_rate", read_rate, max_rate),
        "max_channels": max_channels,
        "horizon_ns": parsed("horizon", read_duration, horizon),
    }


def host_names(name: str, text: str) -> list[str]:
    """Parse the option `name`, whose value is hosts separated by commas."""
    try:
        destinations = parse_destinations(destination_text(text))
    except InputError as error:
        raise InputError(f"{flag(name)}: {error}") from None
    if any(each.deadline_ns for each in destinations):
        raise InputError(f"{flag(name)} takes hosts without deadlines")
    return [each.host for each in destinations]


def flag(name: str) -> str:
    """Return an option's name as it is typed on the command line."""
    return {"source": "--from", "destination": "DEST"}.get(name) or "--" + name.replace("_", "-")


def table_options(names: Iterable[str], **helps: str) -> Callable[[_Command], _Command]:
    """Add request options to a command, which gets each under its name in the request table.

    `helps` replaces the help of the options that it names.
    """

    def add(command: _Command) -> _Command:
        for name in reversed(list(names)):
            option = OPTIONS[name]
            text = helps.get(name, option.help).replace("{routers}", ", ".join(ROUTERS))
            form: dict[str, Any] = (
                {"is_flag": True} if option.kind is FLAG else {"metavar": option.kind.metavar}
            )
            if option.kind is ROUTER:
                form["shell_complete"] = complete_router
            command = click.option(flag(name), name, help=text, **form)(command)
        return command

    return add


def parsed(name: str, read: Callable[[str], int], text: str | None) -> int | None:
    """Parse an option's number, which must be above 0. An error says which option it was."""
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
