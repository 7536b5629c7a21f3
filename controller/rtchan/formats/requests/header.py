"""The header of a request table: which option each column holds, and which columns are not used.

A heading is an option's name, a usual synonym for one, or foreign. A foreign column is named in a
warning. It is an error instead if the plan would be wrong without it: if it is a misspelt option,
or if it seems to say when a channel runs or how much it sends.
"""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

from rtchan.formats import headings, numbers
from rtchan.formats.other_words import meant_by, other_word_hint
from rtchan.formats.problems import Problems
from rtchan.formats.requests.options import OPTIONS, QUANTITY_READERS
from rtchan.formats.sheet import Line
from rtchan.model.errors import InputError, quoted
from rtchan.model.request import WHEN

MAX_COLUMNS = 200

_BY_METAVAR = QUANTITY_READERS | {WHEN.metavar: numbers.read_duration}
QUANTITIES = dict.fromkeys(("at", "end"), numbers.read_duration) | {
    name: _BY_METAVAR[option.kind.metavar]
    for name, option in OPTIONS.items()
    if option.kind.metavar in _BY_METAVAR
}
"""The columns whose heading may give a unit, each with the parser that checks the unit."""

_COLUMNS = (*OPTIONS, "at")
_REQUIRED = (("source",), ("destination",), ("rate", "message", "smax"), ("deadline",))
_NOTES = re.compile("remarks|notes?|comments?|description|name|label|id|row", re.I)
_SPELLINGS = {name.replace("_", ""): name for name in _COLUMNS} | {
    "from": "source",
    "src": "source",
    "to": "destination",
    "dst": "destination",
    "dest": "destination",
    "destinations": "destination",
    "minimumrate": "min_rate",
    "messagesize": "message",
}
_SYNONYMS = {
    "source": "(source|src|from)(host|node)|sender|talker",
    "destination": "(destination|dst|dest|to)(host|node)s?|target|receivers?|listeners?",
    "rate": "bandwidth|bw|bitrate|datarate|throughput",
    "deadline": "(max|maximum)?(e2e|endtoend)?(latency|delay)(bound)?",
    "burst": "(max|maximum)?burst(size)?",
    "jitter": "(max|maximum)jitter",
    "start": "(start|begin)s?(time|at)?",
    "end": "(end|stop|finish)s?(time|at)?|until",
}
"""These headings stand for an option only in a table that does not give it under its own name."""
_SYNONYM = re.compile("|".join(f"(?P<{name}>{form})" for name, form in _SYNONYMS.items()))
_TELLING_WORDS = {
    "start": "start starts starting begin begins beginning from",
    "duration": "duration end ends ending stop stops finish until till to expires expiry"
    " expiration lifetime hold holding",
    "burst": "burst bucket",
    "jitter": "jitter",
}
"""A foreign column may hold an option if its heading has one of these words, or starts with the
option's name."""
_QUALIFIERS = re.compile(
    "time|date|at|on|of|after|offset|delay|valid|active|planned|scheduled|requested|booking|booked"
    "|reservation|reserved|channel|stream|flow|max|maximum|token|size|depth|bound"
)
"""These words leave a telling word its sense. Others may change it, as in `End port`."""
_RESULT_WORDS = {"measured", "observed", "actual"}
"""A column with one of these words reports what happened, and asks for nothing."""
_UNIT_AT_END = re.compile(r"[(\[{].*|[ _]in[ _].*", re.I)
_END_TO_END = re.compile("end.?to.?end", re.I)
_DATE_OR_TIME = re.compile(
    r"\d{4}[-/.]\d\d?[-/.]\d|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?:\d\d(?!:\w\w:)"
    r"|(\d\d?.)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}[-. ]{1,2}\d",
    re.I,
)
_NO_MISSPELLINGS = ("status", "state", "site")
"""These everyday headings only happen to be spelt much like an option."""
_STATED_ALSO_BY = {
    "rate": ("message", "smax"),
    "burst": ("message", "smax"),
    "duration": ("end", "size"),
}


class Column(NamedTuple):
    """What a heading says: the option that the column holds, and the unit of its bare numbers."""

    name: str
    """Empty for a column that is not read."""
    unit: str = ""
    is_synonym: bool = False


class _Doubt(NamedTuple):
    """The option that a foreign column seems to hold. The column's cells settle the question."""

    option: str
    is_plain: bool
    """Whether the heading has no other likely sense, so that any number settles it."""

    def is_confirmed_by(self, cell: str) -> bool:
        text = cell.lstrip("'+")
        if self.option in ("start", "duration") and _DATE_OR_TIME.match(text):
            return True
        if not text[:1].isdigit():
            return False
        return self.is_plain or (
            not numbers.is_bare_number(text) and _is_quantity(self.option, text)
        )


def header_score(cells: list[str]) -> int:
    """Rate how much a line looks like the header: its known columns, if there are at least two.

    A synonym counts half, so that a sheet of links with bandwidths and latencies does not win.
    """
    columns = [column for column in map(_column, cells[:MAX_COLUMNS]) if column.name]
    known = {column.name for column in columns}
    named = {column.name for column in columns if not column.is_synonym}
    return len(known) + len(named) if len(known) > 1 else 0


def is_for_notes(heading: str) -> bool:
    """Whether a heading, such as `name` or `comment`, cannot change what a row means."""
    return _NOTES.fullmatch(heading) is not None


def notes_remark(names: Sequence[str]) -> str:
    """Name the columns of notes, and say how a table avoids this remark."""
    return f"columns not used: {', '.join(names)} (a heading like '# {names[0]}' marks a note)"


def cell_name(index: int, number: int) -> str:
    """A cell as a spreadsheet names it, from its column's index and its line's number.

    >>> cell_name(0, 1), cell_name(26, 7)
    ('cell A1', 'cell AA7')
    """
    return f"cell {_letters(index)}{number}"


def _letters(index: int) -> str:
    return (_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def _column(heading: str) -> Column:
    """Recognise a heading such as `rate`, `Bandwidth (Mbps)` or `deadline_ms`."""
    is_bracketed = heading.rstrip(":*? ").endswith((")", "]"))
    for words, unit in headings.splits(heading):
        key = re.sub("[ _.-]", "", words.lower())
        ends_in_seconds = headings.words(words)[-1:] == ["s"]  # start_s is not "starts"
        synonym = None if ends_in_seconds else _SYNONYM.fullmatch(key)
        name = _SPELLINGS.get(key) or (synonym.lastgroup if synonym else None)
        if name and (not unit or is_bracketed or (name in QUANTITIES and _is_unit(name, unit))):
            return Column(name, unit if name in QUANTITIES else "", key not in _SPELLINGS)
    return Column("")


def _is_quantity(name: str, text: str) -> bool:
    try:
        QUANTITIES[name](text)
    except InputError:
        return False
    return True


def _is_unit(name: str, unit: str) -> bool:
    # A unit has no digits: under `100 kbps`, a 5 would read as 5 100 kbps.
    return _is_quantity(name, f"8 {unit}") and not re.search("[0-9]", unit)


def _doubt(heading: str, option: str) -> _Doubt | None:
    """The doubt that a foreign heading raises, or None if it does not suggest the option.

    >>> [_doubt(each, "duration").is_plain for each in ("Booking end", "Show end (s)", "End port")]
    [True, True, False]
    """
    words = headings.words(_END_TO_END.sub("", _UNIT_AT_END.sub("", heading[:100])))
    telling = set(_TELLING_WORDS.get(option, "").split())
    if words[:1] == [option]:
        telling.add(option)
    if telling.isdisjoint(words) or _RESULT_WORDS.intersection(words):
        return None
    has_unit = any(unit and _is_unit(option, unit) for _, unit in headings.splits(heading))
    is_plain = all(word in telling or _QUALIFIERS.fullmatch(word) for word in words)
    if not is_plain and telling.intersection(words) <= {"from", "to"}:
        return None  # as in `Time to repair`
    return _Doubt(option, is_plain or has_unit)


class Header:
    """The columns under one header line. Making it reports the line's problems and warnings."""

    def __init__(self, line: Line, problems: Problems) -> None:
        if len(line.cells) > MAX_COLUMNS:
            problems.stop(line.number, f"over the limit of {MAX_COLUMNS} columns")
        self.line, self._problems = line, problems
        self.columns = [Column("")] * len(line.cells)
        self.places: dict[str, int] = {}
        """The index of each option's column."""
        self._doubts: dict[int, _Doubt] = {}
        """The foreign columns that may hold an option, by index."""
        self._unit_columns: set[int] = set()
        # The first column may lack a heading: that is where pandas and R number the rows.
        self._unheaded = [index for index, cell in enumerate(line.cells) if index and not cell]
        self._is_numbered = False
        found = {
            index: _column(heading)
            for index, heading in enumerate(line.cells)
            if heading and not (index and heading.startswith("#"))
        }
        named = {column.name for column in found.values() if not column.is_synonym}
        for index, column in found.items():
            if column.name and not (column.is_synonym and _is_stated(column.name, named)):
                self._take(index, column)
        self._name_unused([index for index in found if not self.columns[index].name], found)
        self.lacking = [way[0] for way in _REQUIRED if self.places.keys().isdisjoint(way)]
        for name in self.lacking:
            problems.add(line.number, f"the column {name} is missing")

    def check_unused_cells(self, line: Line) -> None:
        """Report the cells of a row that no option reads, if they seem to matter."""
        cells = dict(enumerate(line.cells))
        if line.cells[0] and not self.line.cells[0] and not self._is_numbered:
            self._is_numbered = True
            self._problems.warn(self.line.number, "column A has no heading and is not used", "note")
        for index in self._unheaded:
            if cells.get(index):
                where = cell_name(index, line.number)
                self._problems.add(line.number, f"{where}: its column has no heading")
        for index, doubt in list(self._doubts.items()):
            if doubt.is_confirmed_by(cells.get(index, "")):
                del self._doubts[index]
                meant = "duration or end" if doubt.option == "duration" else doubt.option
                self._refuse(index, f"did you mean {meant}?")
        for index in list(self._unit_columns):
            if self._contradicts_heading(cells.get(index, "")):
                self._unit_columns.remove(index)
                self._refuse(index, "put each unit in the cell of its number.")

    def _contradicts_heading(self, unit: str) -> bool:
        """Whether the headings give units of this kind, and none of them is this one."""
        same = [
            QUANTITIES[name](f"8 {unit}") == QUANTITIES[name](f"8 {stated}")
            for name, stated, _ in self.columns
            if stated and _is_unit(name, unit)
        ]
        return bool(same) and not any(same)

    def _take(self, index: int, column: Column) -> None:
        where = cell_name(index, self.line.number)
        if self.places.setdefault(column.name, index) != index:
            self._problems.add(self.line.number, f"{where}: {column.name} is a column already")
        elif column.unit and not _is_unit(column.name, column.unit):
            message = f"{where}: {quoted(column.unit)} is not a unit of {column.name}"
            self._problems.stop(self.line.number, message)
        self.columns[index] = column

    def _name_unused(self, indexes: list[int], found: dict[int, Column]) -> None:
        """Name the columns that no option reads, but for those that a # marks as notes."""
        notes = []
        for index in indexes:
            heading = self.line.cells[index]
            if is_for_notes(heading):
                notes.append(heading)
            elif found[index].name:
                self._ignore(index, f" (other columns give the {found[index].name})")
            elif not heading.startswith("#"):
                self._foreign(index, heading)
        if notes:
            self._problems.warn(self.line.number, notes_remark(notes), "note")

    def _foreign(self, index: int, heading: str) -> None:
        name = re.split(r"[(\[]", heading.lower())[0].strip()[:100]
        close = get_close_matches(name, _COLUMNS, n=1, cutoff=0.7)
        if close and close[0] not in self.places and name not in _NO_MISSPELLINGS:
            self._refuse(index, f"did you mean {meant_by(name, _COLUMNS) or close[0]}?")
            return
        absent = [option for option in OPTIONS if not _is_stated(option, set(self.places))]
        self._ignore(index, other_word_hint(name, absent))
        if {"unit", "units"}.intersection(headings.words(heading)):
            self._unit_columns.add(index)
        for option in absent:
            if option in QUANTITIES and (doubt := _doubt(heading, option)):
                self._doubts[index] = doubt

    def _ignore(self, index: int, hint: str) -> None:
        self._problems.warn(self.line.number, f"{self._unknown(index)}, so it is ignored{hint}")

    def _refuse(self, index: int, hint: str) -> None:
        message = f"{self._unknown(index)} ({hint} A column of notes starts with #)"
        self._problems.add(self.line.number, message)

    def _unknown(self, index: int) -> str:
        where = cell_name(index, self.line.number)
        return f"{where}: there is no column {quoted(self.line.cells[index])}"


def _is_stated(name: str, columns: set[str]) -> bool:
    """Whether one of these columns gives the option, or gives what it follows from."""
    return not columns.isdisjoint((name, *_STATED_ALSO_BY.get(name, ())))
