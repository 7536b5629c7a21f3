"""Edge lists: two names on a line, then perhaps a rate and a delay; or a table with a header."""

import ast
import csv
import re
import warnings
from collections.abc import Iterator

from rtchan.formats.importers.graph import Attributes, Graph
from rtchan.formats.sheet import check_lines, read_sheet
from rtchan.model.errors import InputError, quoted

MAX_COLUMNS = 200

_ENDS = {
    **dict.fromkeys(("source", "src", "from", "node1", "nodea"), "source"),
    **dict.fromkeys(("target", "dst", "dest", "destination", "to", "node2", "nodeb"), "target"),
}
_WORD = re.compile(
    r'"([^"]*)"|((?:[\d.,]{1,30} (?=(?:[kKMGT]?[bB](?:it/s|ps|/s)|[mµμun]?s|km)\b))?\S+)'
)
_DURATION = re.compile(r"[\d.,e +-]+[mµμun]?s", re.I)
_LENGTH = re.compile(r"[\d.,e +-]+km", re.I)
_HEADING = re.compile(r"(?:link )?[^\s(\[]+(?: ?[(\[][^)\]]{0,30}[)\]]| in \S+)?", re.I)
_BARE = re.compile(r"[\d.,e+-]+")
_WITH_UNIT = re.compile(r"[\d.,][\d., ]*(?:e[+-]?\d+)? ?[a-df-z][a-z/]*", re.I)


def read(content: bytes, text: str, graph: Graph) -> None:
    """Add an edge list to `graph`. `content` is the file, and `text` is empty for a workbook."""
    graph.has_semicolons = 2 * text.count(";") > text.strip().count("\n") + 1
    table = _with_header(content, graph)
    for number, attributes in table or _plain(text, graph):
        for end in ("source", "target"):
            if end in attributes and attributes[end] not in graph.nodes:
                graph.add_node(attributes[end], {}, number)
        if table or attributes.keys() != {"source"}:  # a name alone is a node without links
            graph.add_edge(attributes, number)


def _key(heading: str) -> str:
    """The heading, or `source` or `target` if it is a usual name for one of a link's ends."""
    plain = heading.lower().strip("# ")
    return _ENDS.get(re.sub("[ _]", "", plain), heading.strip("# "))


def _header_score(cells: list[str]) -> int:
    return {"source", "target"} <= set(map(_key, cells[:MAX_COLUMNS]))


def _with_header(content: bytes, graph: Graph) -> Iterator[tuple[int, Attributes]] | None:
    """Each row's line number and attributes, or None if the file is not a table with a header."""
    lines = read_sheet(content, _header_score, graph.problems)
    header = next(lines, None)
    if not header:
        return None
    if len(header.cells) > MAX_COLUMNS:
        graph.problems.stop(header.number, f"over the limit of {MAX_COLUMNS} columns")
    keys = _keys(header.cells, graph)

    def rows() -> Iterator[tuple[int, Attributes]]:
        filled: set[str] = set()
        for number, cells in lines:
            if len(cells) > len(keys):
                graph.problems.add(number, f"{len(cells)} cells under {len(keys)} headings")
            elif not cells[0].startswith("#") and cells != header.cells:
                attributes = {key: cell for key, cell in zip(keys, cells, strict=False) if cell}
                filled.update(attributes)
                yield number, attributes
        if empty := [
            quoted(it)
            for key, it in zip(keys, header.cells, strict=True)
            if it and key not in filled
        ]:
            graph.notes[f"columns that are empty: {', '.join(empty)}"] = len(empty)

    return rows()


def _keys(headings: list[str], graph: Graph) -> list[str]:
    """A key for each column. One whose heading is missing or repeated is known by its place."""
    keys: list[str] = []
    for place, heading in enumerate(headings, 1):
        key = graph.key(_key(heading))
        keys.append(key if key and key not in keys else f"column {place} {key}".strip())
    return keys


def _plain(text: str, graph: Graph) -> Iterator[tuple[int, Attributes]]:
    """Each line's number and attributes, for a file that is not a table with separators and a
    header.

    It may still have a header of words between spaces. Words under no heading are told apart by
    their units.
    """
    keys: list[str] = []
    for number, raw in enumerate(check_lines(text, graph.problems), 1):
        line, brace, data = re.sub(r"(^|\s)[#%].*", "", raw.strip()).partition("{")
        words = [] if re.fullmatch('"?sep=.?"?', line) else _words(line)
        if not words:
            continue
        if not keys and not graph.nodes and _header_score(words):
            is_spaced = not re.search(r'[\t;,"]', line)
            headings = _HEADING.findall(" ".join(line.split())) if is_spaced else words
            keys = _keys(headings[:MAX_COLUMNS], graph)
            continue
        attributes = dict(zip(keys or ("source", "target"), words, strict=False))
        try:
            _add_measures(words[len(keys) or 2 :], line, attributes)
            if (
                len(keys) > 2 and "weight" in attributes.keys() - keys
            ):  # perhaps 1 500 is one number
                raise InputError(f"{len(words)} words under {len(keys)} headings")
        except InputError as error:
            graph.problems.add(number, str(error))
        yield number, (_data(brace + data, number, graph) if brace else {}) | attributes


def _add_measures(words: list[str], line: str, attributes: Attributes) -> None:
    """Add the words that no heading explains, each under the key that its unit implies."""
    kinds = {"delay": _DURATION, "length": _LENGTH, "rate": _WITH_UNIT, "weight": _BARE}
    for before, word in zip(["", *words], words, strict=False):
        key = next((key for key, form in kinds.items() if form.fullmatch(word)), None)
        if not key:
            raise InputError(
                f"{quoted(word)} is not a rate or a delay; write a link like a b 1Gbps 2ms"
            )
        if key != "weight" and key in attributes:
            raise InputError(f"{quoted(word)} is a second {key} for one link")
        joint = "," if f"{before},{word}" in line else " " if re.match(r"\d{3}\D", word) else ""
        if key != "weight" and before.isdigit() and joint and before + joint + word in line:
            raise InputError(
                f"{quoted(before + joint + word)} could be one number or two;"
                " put it in double quotes, or give the columns a header"
            )
        attributes[key] = word


def _words(line: str) -> list[str]:
    """Split a line at its tabs, semicolons or commas, or else at its spaces.

    In the last case an arrow between the names is dropped, and a number stays with the unit after
    it, as in `a -> b 100 Mbps`.
    """
    separator = re.search(r"[\t;]", line) or re.match(r'(?:"[^"]*"|[^\s,]*) ?,', line)
    if separator:
        cells = next(csv.reader([line], delimiter=separator[0][-1], skipinitialspace=True))
        return [cell.strip() for cell in cells if cell.strip()]
    line = re.sub(r"(?<=\S) (?:--?|<?->)(?= \S)", "", " ".join(line.split()), count=1)
    first = line.split(maxsplit=2) if '"' not in line else []
    names, rest = first[:2], "".join(first[2:]) if first else line
    return names + [name or word for name, word in _WORD.findall(rest)]


def _data(text: str, number: int, graph: Graph) -> Attributes:
    """The dict that NetworkX's write_edgelist puts after each pair."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data = ast.literal_eval(text) if len(text) <= 2000 else None
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        data = None
    if not isinstance(data, dict):
        graph.problems.add(number, f"{quoted(text)} is not like {{'rate': '1Gbps'}}")
        return {}
    return {graph.key(str(key)): str(value) for key, value in data.items()}
