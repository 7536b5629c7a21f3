"""`rtchan import`: a network file, and a request table, from another program's file."""

import json
import os
from collections.abc import Callable

import click

from rtchan.cli import parameters
from rtchan.cli.output import print_json
from rtchan.model import defaults
from rtchan.model.errors import InputError
from rtchan.model.quantity import format_duration, format_rate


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
    "--requests",
    type=parameters.FILE,
    callback=parameters.writable,
    metavar="TABLE.csv",
    help="Also write the file's flows or demands, as a request table.",
)
@click.option(
    "--rate",
    metavar="RATE",
    default=format_rate(defaults.LINK_RATE_BPS),
    show_default=True,
    help="For links whose speed the file does not give.",
)
@click.option(
    "--deadline",
    metavar="TIME",
    help="For streams whose deadline the file does not give. By default their period, or 1s.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
def command(
    file: str,
    output: str | None,
    requests: str | None,
    rate: str,
    deadline: str | None,
    as_json: bool,
) -> None:
    """Make a network file from another program's topology.

    FILE is WoPANets XML, SNDlib (native or XML), GraphML, GML, NetworkX node-link JSON or an edge
    list. WoPANets's stations become hosts. In the other formats each node becomes a switch with
    one host. A summary says what was assumed, dropped or not used.

    \b
    Examples:
      rtchan import Abilene.graphml -o abilene.yaml --rate 10Gbps
      rtchan import afdx.xml -o afdx.yaml --requests streams.csv
    """
    from rtchan.formats.importers import import_topology
    from rtchan.formats.importers.streams import table_text
    from rtchan.formats.network.fields import LINK_FIELDS
    from rtchan.formats.network.files import document_text
    from rtchan.formats.network.summary import counted, headline, summary_json
    from rtchan.formats.text import write_together

    output = output or "-"
    rate_bps = _read_option("--rate", rate, LINK_FIELDS["rate"].kind.read)
    deadline_ns = None if deadline is None else _read_option("--deadline", deadline, _read_deadline)
    if deadline_ns and not requests:
        raise InputError("--deadline is for the streams; give --requests too")
    _check_outputs(file, output, requests, as_json)
    imported = import_topology(file, rate_bps, with_streams=bool(requests), deadline_ns=deadline_ns)
    summary = summary_json(imported.network)
    summary["notes"] = [{"count": count, "what": what} for what, count in imported.notes.items()]
    lines = [headline(summary), *(f"{count:>7,}  {what}" for what, count in imported.notes.items())]
    lines += [f"warning: {warning}" for warning in summary["warnings"]]
    texts = {output: "".join(f"# {line}\n" for line in lines) + document_text(imported.document)}
    if output.lower().endswith(".json"):
        texts[output] = json.dumps(imported.document) + "\n"
    if output != "-":
        lines.append(f"wrote {output}")
    elif as_json:
        summary["network"] = imported.document
        del texts[output]
    if requests:
        texts[requests] = table_text(imported.requests)
        summary["requests"] = len(imported.requests)
        if requests != "-":
            lines.append(f"wrote {requests}, with {counted(len(imported.requests), 'request')}")
    write_together(texts)
    if as_json:
        print_json(summary)
    else:
        click.echo("\n".join(lines), err="-" in texts)


def _read_option(flag: str, text: str, read: Callable[[str], int]) -> int:
    try:
        return read(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _read_deadline(text: str) -> int:
    from rtchan.formats.numbers import read_duration
    from rtchan.model.request import MAX_DEADLINE_NS

    if not 0 < (deadline_ns := read_duration(text)) <= MAX_DEADLINE_NS:
        raise InputError(f"it must be from 1ns to {format_duration(MAX_DEADLINE_NS)}")
    return deadline_ns


def _check_outputs(file: str, output: str, requests: str | None, as_json: bool) -> None:
    """Refuse outputs that would be written over the input, or over each other."""
    parameters.check_apart(output, file)
    if not requests:
        return
    parameters.check_apart(requests, file)
    if requests == "-" and (output == "-" or as_json):
        raise InputError("standard output cannot take the table as well; give --requests a file")
    if os.path.realpath(output) == os.path.realpath(requests) != os.devnull:
        raise InputError(f"the network and the table would both go to {requests}; name two files")
    if requests.lower().endswith((".xlsx", ".xls")):
        raise InputError("--requests writes CSV; give it a name that ends in .csv")
