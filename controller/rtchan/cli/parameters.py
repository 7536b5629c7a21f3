"""Arguments and options that several commands take. An output is checked before the work begins."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rtchan.model.errors import InputError
from rtchan.routing.registry import ROUTERS

if TYPE_CHECKING:
    from click.shell_completion import CompletionItem

FILE = click.Path(readable=False)
"""The shell completes it. Its reader says what is wrong with it."""


class _Router(click.Choice):  # type: ignore[type-arg]
    """A built-in router, or text that `offline.chosen_routers` looks up as a name or a file."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        return str(value)

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        if incomplete.startswith((".", "/", "~")):
            return FILE.shell_complete(ctx, param, incomplete)
        return super().shell_complete(ctx, param, incomplete)


ROUTER = _Router(ROUTERS, case_sensitive=False)


def complete_router(ctx: click.Context, param: click.Parameter, begun: str) -> list[CompletionItem]:
    """Complete the router of a request to a controller, which cannot be a file."""
    return click.Choice.shell_complete(ROUTER, ctx, param, begun)


def _complete_network(_: click.Context, __: click.Parameter, begun: str) -> list[CompletionItem]:
    from rtchan.cli import completion

    return completion.networks(begun)


def writable(ctx: click.Context, _: click.Parameter, path: str | None) -> str | None:
    """Check, as a click callback, that an output file can be written."""
    if path is not None and not ctx.resilient_parsing:
        from rtchan.formats.text import check_writable

        check_writable(path)
    return path


def picture(ctx: click.Context, param: click.Parameter, path: str | None) -> Path | None:
    """Check, as a click callback, that a picture can be written to the path in its format."""
    if path is None or ctx.resilient_parsing:
        return None
    from rtchan.sim.plot import check_path

    writable(ctx, param, path)
    check_path(Path(path))
    return Path(path)


def check_apart(output: str | None, *inputs: str) -> None:
    """Refuse to write over what is being read."""
    for path in inputs:
        if output and all(map(os.path.isfile, (output, path))) and os.path.samefile(output, path):
            raise InputError(f"{output} is a file that is read; choose another name to write to")


network_argument = click.argument("network", shell_complete=_complete_network)
channel_argument = click.argument("channel_id", metavar="ID")

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
explain_option = click.option(
    "--explain", is_flag=True, help="Show how the router reached its answer."
)
plot_option = click.option(
    "--plot",
    type=FILE,
    callback=picture,
    metavar="FILE",
    help="Also draw it, as .png, .svg or .pdf.",
)
seed_option = click.option(
    "--seed",
    type=click.IntRange(0, 2**32 - 1),
    default=1,
    show_default=True,
    metavar="N",
    help="The same seed gives the same result.",
)
