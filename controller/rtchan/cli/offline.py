"""What the commands that plan a table of requests have in common."""

from __future__ import annotations

import gc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING, Any, TypeVar

import click

from rtchan.cli import parameters
from rtchan.cli.progress import progress_bars
from rtchan.model.errors import InputError
from rtchan.routing.registry import ROUTERS, check_router
from rtchan.service.policy import Policy, parse_headroom, parse_router_settings

if TYPE_CHECKING:
    from rtchan.model.network import Network
    from rtchan.service.plan import Plan, Row

_Command = TypeVar("_Command", bound=Callable[..., Any])

router_option = click.option(
    "--router",
    type=parameters.ROUTER,
    default="default",
    metavar="NAME",
    help=f"For rows that name none: {', '.join(ROUTERS)}.",
)
csv_option = click.option(
    "--csv",
    "csv_path",
    type=parameters.FILE,
    callback=parameters.writable,
    metavar="FILE",
    help="Also write the table as CSV; - prints only that.",
)


def check_csv(csv_path: str | None, as_json: bool, given: Mapping[str, Any]) -> None:
    """Refuse a --csv that would print beside the JSON, or write over one of the inputs."""
    if csv_path == "-" and as_json:
        raise InputError("--json and `--csv -` would both print; give --csv a file")
    parameters.check_apart(csv_path, given["network"], given["requests"])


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


def load(
    network: str, requests: str, headroom: str, no_moves: bool, settings: Sequence[str]
) -> tuple[Network, list[Row], Policy]:
    """Read the network and the request table, and make the policy from the command's options."""
    from rtchan.formats.network.files import load_network
    from rtchan.formats.requests.table import read_requests
    from rtchan.routing import check_settings

    policy = Policy(
        moves=not no_moves,
        headroom=parse_headroom(headroom, "--headroom"),
        router_settings=parse_router_settings(" ".join(settings), "--set"),
    )
    check_settings(policy.router_settings)
    loaded = load_network(network)
    return loaded, read_requests(requests, loaded), policy


def run(
    network: Network, rows: Sequence[Row], policy: Policy, router: str, explain: bool = False
) -> Plan:
    """Plan with a progress bar, giving `router` to the rows that name none."""
    from rtchan.service.plan import plan

    gc.set_threshold(100_000)  # a ledger has many objects and no cycles, so collecting is waste
    routed = []
    for number, row in enumerate(rows, 1):
        if router != "default" and row.request.router == "default":
            try:
                check_router(router, row.request.is_multicast)
            except InputError as error:
                raise InputError(f"row {number}: {error}") from error
            row = row._replace(request=replace(row.request, router=router))
        routed.append(row)
    done = count(1)
    with progress_bars() as report:
        label = f"planning with {router}"
        return plan(
            network, routed, policy, lambda _: report(label, next(done), len(rows)), explain
        )
