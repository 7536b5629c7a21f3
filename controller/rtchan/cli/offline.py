"""What the commands that plan a table of requests have in common."""

from __future__ import annotations

import gc
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import click

from rtchan.cli import parameters
from rtchan.cli.progress import progress_bars
from rtchan.model.errors import InputError, quoted
from rtchan.routing.registry import ROUTERS, UNICAST_ROUTERS, check_installed, is_router_file
from rtchan.service.policy import Policy, parse_headroom, parse_router_settings

if TYPE_CHECKING:
    from rtchan.model.network import Network
    from rtchan.plugins.catalog import Catalog
    from rtchan.service.plan import Plan, Row

_Command = TypeVar("_Command", bound=Callable[..., Any])

router_option = click.option(
    "--router",
    type=parameters.ROUTER,
    default="default",
    metavar="NAME",
    help=f"For rows that name none: {', '.join(ROUTERS)}, an installed one, or ./FILE.py.",
)
routers_option = click.option(
    "--router",
    "routers",
    type=parameters.ROUTER,
    multiple=True,
    metavar="NAME",
    help="A router to compare, which may be ./FILE.py; give it once for each.",
)
csv_option = click.option(
    "--csv",
    "csv_path",
    type=parameters.FILE,
    callback=parameters.writable,
    metavar="FILE",
    help="Also write the table as CSV; - prints only that.",
)


def check_csv(
    csv_path: str | None, as_json: bool, given: Mapping[str, Any], routers: Sequence[str] = ()
) -> None:
    """Refuse a --csv that would print beside the JSON, or write over one of the inputs."""
    if csv_path == "-" and as_json:
        raise InputError("--json and `--csv -` would both print; give --csv a file")
    router_files = filter(is_router_file, routers)
    parameters.check_apart(csv_path, given["network"], given["requests"], *router_files)


def planning_options(command: _Command) -> _Command:
    """Adds the parameters that `load` takes."""
    for decorate in reversed(
        (
            parameters.network_argument,
            click.argument("requests", type=parameters.FILE, metavar="REQUESTS.csv"),
            click.option(
                "--headroom",
                default="0",
                metavar="P%",
                help="The share of each port that large channels leave to small ones.",
            ),
            click.option("--no-moves", is_flag=True, help="Never move a channel to make room."),
            click.option(
                "--set",
                "settings",
                multiple=True,
                metavar="NAME=VALUE",
                help="A router's setting, like tickets.period=1s.",
            ),
        )
    ):
        command = decorate(command)
    return command


class Inputs(NamedTuple):
    """What a planning command was given, read and checked."""

    network: Network
    rows: list[Row]
    policy: Policy
    routers: list[str]
    """The names of those that `--router` chose, each once."""
    own_routers: Catalog


def load(
    routers: Sequence[str],
    network: str,
    requests: str,
    headroom: str,
    no_moves: bool,
    settings: Sequence[str],
    allows_any_host: bool = False,
) -> Inputs:
    """Read the network, the request table and the routers, and make the policy from the options."""
    from rtchan.formats.network.files import load_network_before
    from rtchan.formats.requests.table import read_requests
    from rtchan.routing import check_settings

    policy = Policy(
        moves=not no_moves,
        headroom=parse_headroom(headroom, "--headroom"),
        router_settings=parse_router_settings(" ".join(settings), "--set"),
    )
    check_settings(policy.router_settings)
    names, own = chosen_routers(routers)
    loaded = load_network_before(network, requests)
    rows = read_requests(requests, loaded, own, allows_any_host=allows_any_host)
    return Inputs(loaded, rows, replace(policy, own_routers=own), names, own)


def chosen_routers(texts: Sequence[str]) -> tuple[list[str], Catalog]:
    """The names for the values of `--router`, and all of the user's routers that there then are.

    Those that were chosen are loaded now, and their processes end with the command.
    """
    from rtchan.plugins import catalog

    for text in texts:
        if "," in text and not os.path.isfile(text):
            raise InputError(
                f"--router takes one router, not {quoted(text, 200)};"
                " in `compare` and `sweep`, give it once for each"
            )
    own = catalog.installed_routers()
    click.get_current_context().with_resource(catalog.stopping(own))
    names = [
        catalog.add_file(own, text) if is_router_file(text) else text.lower() for text in texts
    ]
    for name in names:
        check_installed(name, own)
        catalog.check_loads(own, name)
    return list(dict.fromkeys(names)), own


def warn_of_named_routers(rows: Sequence[Row]) -> None:
    """Say that the rows' own routers are not used, for a command that tries each router on all."""
    if any(row.request.router != "default" for row in rows):
        click.echo(
            "warning: the column router is not used: each router decides every row", err=True
        )


def warn_of_failures(failures: Mapping[str, str]) -> None:
    """Say what went wrong in users' routers, since a count of refusals does not show it."""
    for name, failure in failures.items():
        click.echo(f"warning: the router {name} {failure}; each failure is a refusal", err=True)


def check_trees(routers: Sequence[str], rows: Sequence[Row]) -> bool:
    """Whether a row asks for a tree. If so, raise InputError for a router that builds none."""
    tree = next((number for number, row in enumerate(rows, 1) if row.request.is_multicast), None)
    for router in routers:
        if tree and router in UNICAST_ROUTERS:
            raise InputError(f"row {tree} asks for a tree, and {router} finds routes to one host")
    return bool(tree)


def run(
    network: Network, rows: Sequence[Row], policy: Policy, router: str, explain: bool = False
) -> Plan:
    """Plan with a progress bar, giving `router` to the rows that name none."""
    from rtchan.routing.own.question import noting_failures
    from rtchan.service.plan import plan, with_router

    gc.set_threshold(100_000)  # a ledger has many objects and no cycles, so collecting is waste
    routed = with_router(rows, router, policy.own_routers)
    done, failures = count(1), dict[str, str]()
    policy = replace(policy, own_routers=noting_failures(policy.own_routers, failures))
    with progress_bars() as report:
        label = f"planning with {router}"
        planned = plan(
            network, routed, policy, lambda _: report(label, next(done), len(rows)), explain
        )
    warn_of_failures(failures)
    return planned
