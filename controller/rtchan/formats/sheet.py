"""The rows of a table, whether it was saved as a workbook or as text with any separator."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from rtchan.formats.problems import Problems
from rtchan.formats.text import decode
from rtchan.model.errors import quoted

MAX_LINES = 500_000
MAX_LINE_LENGTH = 100_000
MAX_TITLE_LINES = 100

_SEPARATORS = ",;\t|"
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\s]*', re.I)
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Reading = Callable[[int | None], Iterable[tuple[int, list[str]]]]
"""One way to read a file, such as with one separator or from one worksheet.

Given a count, it yields the number and cells of so many lines. Given None, it yields them all.
"""


class Line(NamedTuple):
    """A row of a table, with its line number in the file."""

    number: int
    cells: list[str]
    """The cells without the spaces around them, and without the empty ones at the end."""


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def read_sheet(
    content: bytes, score: Callable[[list[str]], int], problems: Problems
) -> Iterator[Line]:
    """Yield a table's header, and then its rows that are not empty.

    The header is the early line that `score` rates highest, and the separator is the one that made
    it. If no line scores, nothing is yielded.
    """
    readings: Mapping[str, Reading]
    if content.startswith(_OLD_EXCEL):
        problems.stop(0, "this is an .xls file or has a password; save it as .xlsx or CSV")
    if is_workbook(content):
        from rtchan.formats.workbook import worksheets

        readings = worksheets(content, MAX_LINES, problems)
    else:
        readings = _readings(decode(content, problems.origin), problems)
    headers = {name: _best_line(reading, score) for name, reading in readings.items()}
    scored = [name for name, (points, _) in headers.items() if points]
    if not scored:
        return
    best = max(scored, key=lambda name: headers[name][0])
    if is_workbook(content) and (others := [quoted(name) for name in scored if name != best]):
        problems.warn(0, f"only the sheet {quoted(best)} is read, and not {', '.join(others)}")
    yield from _trimmed(row for row in readings[best](None) if row[0] >= headers[best][1])


def has_semicolons(content: bytes, header: Line) -> bool:
    """Whether semicolons separate the cells, as spreadsheets write where the comma is decimal."""
    if is_workbook(content):
        return False
    line = decode(content, "").split("\n", header.number)[header.number - 1]
    return line.count(";") > sum(cell.count(";") for cell in header.cells)


def _best_line(reading: Reading, score: Callable[[list[str]], int]) -> tuple[int, int]:
    """The highest score among the early lines, and the number of the first line that has it."""
    scores = ((score(cells), number) for number, cells in _trimmed(reading(MAX_TITLE_LINES)))
    return max(scores, key=lambda each: each[0], default=(0, 0))


def _trimmed(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Line]:
    for number, raw in rows:
        cells = [cell.strip() for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Line(number, cells)


def check_lines(text: str, problems: Problems) -> list[str]:
    """Split the text into lines, within the limits on their number and length.

    The empty rows that a spreadsheet leaves at the end are dropped.
    """
    text = text.rstrip(_SEPARATORS + " \n")
    if text.count("\n") >= MAX_LINES:
        problems.stop(0, f"over the limit of {MAX_LINES:,} lines")
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > MAX_LINE_LENGTH:
        message = f"the line is over the limit of {MAX_LINE_LENGTH:,} characters"
        problems.stop(lines.index(longest) + 1, message)
    return lines


def _readings(text: str, problems: Problems) -> dict[str, Reading]:
    lines = check_lines(text, problems)

    def separated_by(separator: str) -> Reading:
        def rows(count: int | None) -> Iterator[tuple[int, list[str]]]:
            ended = (line + "\n" for line in islice(lines, count))
            reader, number = csv.reader(ended, delimiter=separator, skipinitialspace=True), 1
            try:
                for cells in reader:
                    if count is None and reader.line_num > number:
                        _check_quotes(lines[number - 1 : reader.line_num], number, problems)
                    yield number, cells
                    number = reader.line_num + 1
            except csv.Error:
                if count is None:
                    problems.stop(number, "a cell is too long; is a closing quote missing?")

        return rows

    declared = _DECLARED_SEPARATOR.fullmatch(next(filter(None, lines), ""))
    separators = declared[1].strip('"') if declared else _SEPARATORS
    return {each: separated_by(each) for each in separators}


def _check_quotes(lines: list[str], number: int, problems: Problems) -> None:
    """Refuse a quote that is never closed, as it would silently swallow the rows after it."""
    if sum(line.count('"') for line in lines) % 2:
        problems.stop(number, "a quote opens here and is never closed")
