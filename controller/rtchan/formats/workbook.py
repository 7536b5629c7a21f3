"""The sheets of an .xlsx file, as the text that each cell stands for."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from decimal import Decimal
from functools import partial
from io import BytesIO
from itertools import islice
from typing import Any
from zipfile import ZipFile

from rtchan.formats.problems import Problems
from rtchan.formats.text import tidy
from rtchan.model.errors import InputError
from rtchan.model.quantity import format_size

MAX_UNPACKED_BYTES = 100_000_000
MAX_PARTS = 1000

_UNCALCULATED = re.compile(rb"</f>(?:</c>|<v ?/>|<v></v>)")
_ROW_NUMBER = re.compile(rb'<row r="([0-9]{1,20})"')
_UNIT_IN_FORMAT = re.compile(r'[0#.,]+(?:\\? )?"([^"]+)"')

_Rows = Iterator[tuple[int, list[str]]]


def worksheets(
    content: bytes, max_rows: int, problems: Problems
) -> list[Callable[[int | None], _Rows]]:
    """A function that reads the rows of each sheet that is not hidden.

    The sheet that was open comes first.
    """

    def rows(sheet: Any, count: int | None) -> _Rows:
        with _readable(problems):
            sheet.reset_dimensions()  # some programs state a wrong size
            for number, cells in enumerate(islice(sheet.iter_rows(), count), 1):
                if number > max_rows:
                    problems.stop(0, f"over the limit of {max_rows:,} lines")
                yield number, [_text(cell) for cell in cells]

    with _readable(problems):
        _check_parts(ZipFile(BytesIO(content)), max_rows, problems)
    import openpyxl

    with _readable(problems), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=True)
        shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        shown.sort(key=lambda sheet: sheet is not book.active)
    return [partial(rows, sheet) for sheet in shown]


@contextmanager
def _readable(problems: Problems) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception:  # on a damaged file, openpyxl and zipfile raise errors of a dozen kinds
        problems.stop(0, "this is not a readable .xlsx workbook; save it again as .xlsx or CSV")


def _check_parts(archive: ZipFile, max_rows: int, problems: Problems) -> None:
    """Refuse a workbook that is too large or unsafe, before openpyxl parses any of it."""
    parts = archive.infolist()
    if len(parts) > MAX_PARTS or sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
        limit = f"{format_size(MAX_UNPACKED_BYTES)} in {MAX_PARTS} parts"
        problems.stop(0, f"unpacked, it is over the limit of {limit}; save it as CSV")
    for part in parts:
        with archive.open(part) as file:
            xml = file.read(part.file_size)
        if b"<!ENTITY" in xml and part.filename.endswith((".xml", ".rels")):
            problems.stop(0, "it declares XML entities, which no spreadsheet program writes")
        if "worksheets/" in part.filename:
            last = _ROW_NUMBER.match(xml, max(0, xml.rfind(b"<row ")))
            if max(xml.count(b"<row "), int(last[1]) if last else 0) > max_rows:
                problems.stop(0, f"over the limit of {max_rows:,} lines")
            _check_calculated(xml, problems)


def _check_calculated(xml: bytes, problems: Problems) -> None:
    """Refuse a formula that was saved without its result, which would read as an empty cell."""
    for found in _UNCALCULATED.finditer(xml):
        near = xml[max(0, found.start() - 10_000) : found.start()]
        if b't="str"' not in near.rpartition(b"<c ")[2]:
            problems.stop(
                0, "a formula has no result; open it in a spreadsheet program and save it"
            )


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return tidy(value or "")
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.6f}s"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    number = format(Decimal(f"{value:.15g}"), "f")  # the digits that a spreadsheet keeps
    if number[-4:-3] == ".":
        number += "0"  # so that it cannot be taken for thousands
    unit = _UNIT_IN_FORMAT.fullmatch(cell.number_format or "")
    return number + tidy(unit[1]) if unit else number
