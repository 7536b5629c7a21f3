"""`rtchan plan`: the controller's decisions on a table of requests, offline."""

from typing import Any

import click

from rtchan.cli import offline, parameters
from rtchan.cli.plan_text import plan_lines, report_plan


@click.command("plan", short_help="Decide a table of requests.")
@offline.planning_options
@offline.router_option
@parameters.explain_option
@parameters.json_option
@offline.csv_option
def command(router: str, explain: bool, as_json: bool, csv_path: str | None, **given: Any) -> None:
    """Decide a table of requests as the controller would, without root or switches.

    The exit status is 0 once the input was read, whatever was refused.

    \b
    Example:
      rtchan plan fattree:4 requests.csv --headroom 15%
    """
    from rtchan.formats.plan_output import COLUMNS, plan_json

    offline.check_csv(csv_path, as_json, given, [router])
    network, rows, policy, (router,), _ = offline.load([router], **given)
    shown = plan_json(offline.run(network, rows, policy, router, explain), rows)
    report_plan(shown, plan_lines(shown), COLUMNS, csv_path, as_json)
