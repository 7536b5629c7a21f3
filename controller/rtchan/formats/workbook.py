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

from rtchan.formats.number_format import changes_meaning, shown_number, shown_text
from rtchan.formats.problems import Problems
from rtchan.formats.text import tidy
from rtchan.model.errors import InputError, quoted
from rtchan.model.quantity import format_size

MAX_UNPACKED_BYTES = 100_000_000
MAX_PARTS = 1000
MAX_MERGED_CELLS = 100_000

_MAX_MERGED_COLUMN = 200
"""No table has more columns."""
_UNCALCULATED = re.compile(rb"</f>(?:</c>|<v ?/>|<v></v>)")
_ROW_NUMBER = re.compile(rb'<row r="([0-9]{1,20})"')
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})"')
_RULE_STYLE = re.compile(rb'cfRule [^<>]{0,200}dxfId="([0-9]{1,6})"')

_Rows = Iterator[tuple[int, list[str]]]
_Merged = dict[int, list[tuple[int, int]]]
"""For each row, the column's index and the last row of each merged cell that begins in it."""


def worksheets(
    content: bytes, max_rows: int, problems: Problems
) -> dict[str, Callable[[int | None], _Rows]]:
    """A function that reads the rows of each sheet that is not hidden, by the sheet's name.

    The sheet that was open comes first.
    """

    def stored_rows(sheet: Any, count: int | None) -> _Rows:
        sheet.reset_dimensions()  # some programs state a wrong size
        for number, cells in enumerate(islice(sheet.iter_rows(), count), 1):
            if number > max_rows:
                problems.stop(0, f"over the limit of {max_rows:,} lines")
            yield number, [_text(cell) for cell in cells]

    def rows(sheet: Any, count: int | None) -> _Rows:
        with _readable(problems):
            merged: _Merged = {}
            if count is None:  # this is the sheet that was chosen
                xml = archive.read(sheet._worksheet_path)  # read-only, openpyxl skips these parts
                _check_conditional_formats(book, xml, problems)
                merged = _merged_down(xml, problems)
            yield from _filled(stored_rows(sheet, count), merged)

    with _readable(problems):
        archive = ZipFile(BytesIO(content))
        _check_parts(archive, max_rows, problems)
    import openpyxl

    with _readable(problems), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(BytesIO(content), read_only=True, data_only=True)
        shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        shown.sort(key=lambda sheet: sheet is not book.active)
    return {sheet.title: partial(rows, sheet) for sheet in shown}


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


def _check_conditional_formats(book: Any, xml: bytes, problems: Problems) -> None:
    """Refuse a unit that a rule of conditional formatting shows, as rules are not evaluated."""
    for style in set(_RULE_STYLE.findall(xml)):
        shown = book._differential_styles[int(style)].numFmt
        if shown and changes_meaning(shown.formatCode):
            problems.stop(
                0,
                f"conditional formatting shows numbers as {quoted(shown.formatCode)}, which is"
                " not read; type the units into the cells, or save it as CSV",
            )


def _merged_down(xml: bytes, problems: Problems) -> _Merged:
    """The cells that are merged with those below them."""
    from openpyxl.utils import column_index_from_string

    merged: _Merged = {}
    for count, found in enumerate(_MERGED.finditer(xml)):
        if count == MAX_MERGED_CELLS:
            problems.stop(0, f"over the limit of {MAX_MERGED_CELLS:,} merged cells")
        column = column_index_from_string(found[1].decode())
        top, bottom = int(found[2]), int(found[3])
        if bottom > top and column <= _MAX_MERGED_COLUMN:
            merged.setdefault(top, []).append((column - 1, bottom))
    return merged


def _filled(rows: _Rows, merged: _Merged) -> _Rows:
    """Repeat a merged cell's text in each row that it spans, unless the row has nothing else."""
    spanning: dict[int, tuple[int, str]] = {}
    for number, texts in rows:
        if spanning and any(texts):
            spanning = {at: each for at, each in spanning.items() if each[0] >= number}
            for column, (_, text) in spanning.items():
                texts += [""] * (column + 1 - len(texts))
                texts[column] = text
        for column, bottom in merged.get(number, ()):
            if column < len(texts):
                spanning[column] = bottom, texts[column]
        yield number, texts


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str):
        return tidy(shown_text(value, cell.number_format or ""))
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.6f}s"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    number = Decimal(f"{value:.15g}")  # the digits that a spreadsheet keeps
    return tidy(shown_number(number, cell.number_format or ""))
