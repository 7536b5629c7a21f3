"""`rtchan import`: a network file from a topology in another format."""

import json

import click

from rtchan.cli import parameters
from rtchan.cli.output import print_json
from rtchan.model import defaults
from rtchan.model.errors import InputError
from rtchan.model.quantity import format_rate


@click.command("import", short_help="Make a network file from another program's topology.")
@click.argument("file", type=parameters.FILE)
@click.option(
    "-o",
    "--output",
    type=parameters.FILE,
    callback=parameters.writable,
    metavar="NETWORK.yaml",
    help="By default, standard output.",
)
@click.option(
    "--rate",
    metavar="RATE",
    default=format_rate(defaults.LINK_RATE_BPS),
    show_default=True,
    help="For links whose speed the file does not give.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
def command(file: str, output: str | None, rate: str, as_json: bool) -> None:
    """Make a network file from another program's topology.

    FILE is GraphML, GML, NetworkX node-link JSON, SNDlib's native format or an edge list. Each
    node becomes a switch with one host. A summary says what was assumed or dropped.

    \b
    Example:
      rtchan import Abilene.graphml -o abilene.yaml --rate 10Gbps
    """
    from rtchan.formats.importers import import_topology
    from rtchan.formats.network.fields import LINK_FIELDS
    from rtchan.formats.network.files import document_text
    from rtchan.formats.network.summary import headline, summary_json
    from rtchan.formats.text import write_text

    try:
        rate_bps = LINK_FIELDS["rate"].kind.read(rate)
    except InputError as error:
        raise InputError(f"--rate: {error}") from None
    parameters.check_apart(output, file)
    imported = import_topology(file, rate_bps)
    summary = summary_json(imported.network)
    summary["notes"] = [{"count": count, "what": what} for what, count in imported.notes.items()]
    lines = [headline(summary), *(f"{count:>7,}  {what}" for what, count in imported.notes.items())]
    lines += [f"warning: {warning}" for warning in summary["warnings"]]
    text = "".join(f"# {line}\n" for line in lines) + document_text(imported.document)
    if output is None or output == "-":
        if as_json:
            print_json(summary | {"network": imported.document})
        else:
            write_text("-", text)
            click.echo("\n".join(lines), err=True)
        return
    is_json = output.lower().endswith(".json")
    write_text(output, json.dumps(imported.document) + "\n" if is_json else text)
    if as_json:
        print_json(summary)
    else:
        click.echo("\n".join([*lines, f"wrote {output}"]))
