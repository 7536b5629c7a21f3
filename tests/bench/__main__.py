"""Runs the benchmarks, each in a process of its own. The exit status is 1 if a target is missed."""

import importlib
import pkgutil
import subprocess
import sys
from pathlib import Path

import click

NAMES = [
    module.name
    for module in pkgutil.iter_modules([str(Path(__file__).parent)])
    if module.name not in ("__main__", "figure")
]


@click.command("scripts/bench")
@click.argument("network", required=False)
@click.argument("requests", nargs=-1, type=click.Path(exists=True, dir_okay=False))
@click.option("--only", multiple=True, type=click.Choice(NAMES), help="Run just this; repeatable.")
@click.option("--no-moves", is_flag=True, help="With request files: never move a channel.")
def main(network, requests, only, no_moves):
    """Measure rtchan. Given a network and request files, measure admission on those alone."""
    if network and not requests:
        raise click.UsageError("give at least one request file after the network")
    if network:
        from tests.bench.admission import on_files

        sys.exit(report("admission", on_files(network, requests, moves=not no_moves)))
    if len(only) == 1:
        sys.exit(report(only[0], importlib.import_module(f"tests.bench.{only[0]}").run()))
    command = [sys.executable, "-m", "tests.bench", "--only"]
    failed = [name for name in only or NAMES if subprocess.run([*command, name]).returncode]
    sys.exit(f"missed a target, or failed: {', '.join(failed)}" if failed else 0)


def report(name, figures):
    print(name, flush=True)
    missed = False
    for figure in figures:
        print(figure, flush=True)
        missed |= not figure.met
    return int(missed)


main()
