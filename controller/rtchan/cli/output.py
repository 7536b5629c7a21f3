"""Printing JSON and tables, even to streams that are closed, full, or limited to ASCII."""

import codecs
import io
import json
import os
import sys
from collections.abc import Collection, Iterator, Sequence

import click

_STAND_INS = dict(zip("→↓–…µ×±·─│├└▁▂▃▄▅▆▇█▏▎▍▌▋▊▉", ">v-~ux~.-|+`__--==##||||###", strict=True))
"""One character for one, so that columns stay aligned."""


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def table(head: Sequence[str], rows: Sequence[Sequence[str]], right: Collection[int] = ()) -> str:
    """Lay out rows under a bold head. `right` has the numbers of the columns to align right."""
    first, *rest = aligned([head, *rows], right)
    return "\n".join([click.style(first, bold=True), *rest])


def aligned(rows: Sequence[Sequence[str]], right: Collection[int]) -> Iterator[str]:
    """Yield the rows as lines with their columns aligned. Colours take up no width."""
    lengths = [[len(click.unstyle(cell)) for cell in row] for row in rows]
    widths = [max(column) for column in zip(*lengths, strict=True)]
    for row, row_lengths in zip(rows, lengths, strict=True):
        pads = [" " * (width - length) for width, length in zip(widths, row_lengths, strict=True)]
        cells = [pads[at] + cell if at in right else cell + pads[at] for at, cell in enumerate(row)]
        yield "  ".join(cells).rstrip()


def prepare_streams() -> None:
    """Make the standard streams safe to use.

    One that was closed is replaced by the null device. A character that a stream cannot encode gets
    a stand-in.
    """
    codecs.register_error("rtchan", _stand_in)
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="rtchan")


def drop_what_is_stuck() -> None:
    """Throw away output that cannot be written.

    Otherwise Python would try again as it exits, complain, and change the exit status.
    """
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_STAND_INS.get(each) or ascii(each)[1:-1] for each in lacking), error.end
