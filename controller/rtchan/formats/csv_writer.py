"""Results as CSV, in which users' text never becomes a spreadsheet's formula."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from io import StringIO

from rtchan.formats.text import FilePath, write_text

# A spreadsheet that splits at semicolons or tabs starts a new cell after each of them.
_FORMULA_START = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[ "]*[=+\-@＝＋－＠])|^(?=[\t\r\n])')

_Rows = Iterable[Mapping[str, object]]


def csv_text(rows: _Rows, columns: Sequence[str] | None = None) -> str:
    """The rows as CSV. By default the columns are all their keys, as they first appear.

    None is an empty cell, and a list's items are joined by spaces. Text that a spreadsheet would
    compute gets an apostrophe before it; numbers stay numbers.

    >>> print(csv_text([{"host": "=1+1", "slack": -3, "to": ["h2", "h3"]}]), end="")
    host,slack,to
    '=1+1,-3,h2 h3
    """
    rows = list(rows)
    if columns is None:
        columns = list({key: None for row in rows for key in row})
    text = StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def write_csv(path: FilePath, rows: _Rows, columns: Sequence[str] | None = None) -> None:
    """Write `csv_text` to a file, or to standard output for `-`."""
    write_text(path, csv_text(rows, columns))


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or isinstance(value, int | float):
        return value
    text = " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return _FORMULA_START.sub("'", re.sub(r"\r\n?", "\n", text).replace("\0", ""))
