"""`rtchan reproduce`: run a paper's experiments again."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING

import click

from rtchan.cli import parameters
from rtchan.cli.output import print_json
from rtchan.formats.text import check_writable
from rtchan.model.errors import InputError, quoted

if TYPE_CHECKING:
    from rtchan.reproduce.frame import Report

PAPERS = ("shin", "widyono", "chen", "ervc", "zhao")


@click.command("reproduce", short_help="Run a paper's experiments again.")
@click.argument("paper", type=click.Choice(PAPERS, case_sensitive=False))
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Where the files go.  [default: results/PAPER]",
)
@click.option("--quick", is_flag=True, help="Few samples: seconds instead of minutes.")
@parameters.seed_option
@parameters.json_option
def command(paper: str, output: Path | None, quick: bool, seed: int, as_json: bool) -> None:
    """Run a paper's experiments, and set its claims beside what came out.

    Writes the data (CSV), the plots (PNG) and report.md, replacing those of an earlier run.

    \b
      shin     route selection by flooding (Shin, Chou and Kweon)
      widyono  multicast trees (Widyono)
      chen     ticket probing (Chen and Nahrstedt)
      ervc     timed reservations (Varvarigos and Sharma)
      zhao     capacity planes (Zhao and Tripathi)

    \b
    Example:
      rtchan reproduce ervc -o results/ervc
    """
    from rtchan.cli.progress import progress_bars
    from rtchan.reproduce import frame

    folder = output or Path("results", paper)
    _prepare(folder)
    with progress_bars() as on_progress:
        run = frame.Run(seed, quick, on_progress)
        report = importlib.import_module(f"rtchan.reproduce.{paper}").reproduce(run)
        paths = frame.write(report, run, folder)
    if as_json:
        claims = [vars(claim) | {"holds": bool(claim.holds)} for claim in report.claims]
        summary = {"paper": paper, "seed": seed, "quick": quick, "claims": claims}
        print_json(summary | {"files": [str(path) for path in paths]})
    else:
        _show(report)
        if quick:
            click.echo("This was a quick run: its samples are too few to judge the paper by.")
        click.echo(f"Wrote {paths[-1]}, with {len(paths) - 1} files of data and plots beside it.")


def _prepare(folder: Path) -> None:
    """Make the output folder, and check that the report can be written there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {quoted(folder)}: {error.strerror}") from None
    check_writable(folder / "report.md")


def _show(report: "Report") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.HORIZONTALS, show_lines=True, show_edge=False, pad_edge=False)
    table.add_column("The paper says")
    table.add_column("What came out")
    table.add_column(no_wrap=True)
    for claim in report.claims:
        verdict = Text("agrees", "green") if claim.holds else Text("differs", "bold yellow")
        table.add_row(Text(claim.paper), Text(claim.found), verdict)
    Console().print(Text(report.title, "bold"), "", table, "", sep="\n")
