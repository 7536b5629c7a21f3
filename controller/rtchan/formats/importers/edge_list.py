"""Edge lists: two names on a line, then perhaps a rate and a delay; or a table with a header."""

import ast
import csv
import re
import warnings
from collections.abc import Iterator

from rtchan.formats.importers.graph import Attributes, Graph
from rtchan.formats.sheet import check_lines, read_sheet
from rtchan.model.errors import quoted

_ENDS = {
    **dict.fromkeys(("source", "src", "from", "node1", "nodea"), "source"),
    **dict.fromkeys(("target", "dst", "dest", "destination", "to", "node2", "nodeb"), "target"),
}
_WORD = re.compile(
    r'"([^"]*)"|((?:[\d.,]{1,30} (?=(?:[kKMGT]?[bB](?:it/s|ps|/s)|[mµun]?s)\b))?\S+)'
)
_DURATION = re.compile(r"[\d.,e+-]+ ?[mµμun]?s", re.I)
_WITH_UNIT = re.compile(r"[\d.,]+(?:e[+-]?\d+)? ?[a-df-z][a-z/]*", re.I)


def read(content: bytes, text: str, graph: Graph) -> None:
    """Add an edge list to `graph`. `content` is the file, and `text` is empty for a workbook."""
    table = _with_header(content, graph)
    for number, attributes in table or _plain(text, graph):
        for end in ("source", "target"):
            if end in attributes and attributes[end] not in graph.nodes:
                graph.add_node(attributes[end], {}, number)
        if table or attributes.keys() != {"source"}:  # a name alone is a node without links
            graph.add_edge(attributes, number)


def _key(heading: str) -> str:
    plain = heading.lower().strip("# ")
    return _ENDS.get(re.sub("[ _]", "", plain), heading.strip("# "))


def _header_score(cells: list[str]) -> int:
    return {"source", "target"} <= set(map(_key, cells[:200]))


def _with_header(content: bytes, graph: Graph) -> Iterator[tuple[int, Attributes]] | None:
    """Each row's line number and attributes, or None if the file is not a table with a header."""
    lines = read_sheet(content, _header_score, graph.problems)
    header = next(lines, None)
    if not header:
        return None
    keys = [_key(heading) for heading in header.cells]

    def rows() -> Iterator[tuple[int, Attributes]]:
        for number, cells in lines:
            if len(cells) > len(keys):
                graph.problems.add(number, f"{len(cells)} cells under {len(keys)} headings")
            elif not cells[0].startswith("#") and cells != header.cells:
                pairs = zip(keys, cells, strict=False)
                yield number, dict(_with_unit(key, cell) for key, cell in pairs if cell)

    return rows()


def _with_unit(heading: str, cell: str) -> tuple[str, str]:
    """Move a heading's unit to its cell: `Rate (Mbps)` and `100` become `rate` and `100 Mbps`."""
    name, bracket, unit = heading.replace("[", "(").partition("(")
    if bracket and cell[-1].isdigit():
        cell = f"{cell} {unit.strip(' )]')}"
    return name.strip().lower(), cell


def _plain(text: str, graph: Graph) -> Iterator[tuple[int, Attributes]]:
    """Each line's number and attributes.

    Words after the two names are told apart by their units.
    """
    keys: list[str] = []
    for number, raw in enumerate(check_lines(text, graph.problems), 1):
        line, brace, data = re.sub(r"(^|\s)[#%].*", "", raw.strip()).partition("{")
        words = [] if re.fullmatch('"?sep=.?"?', line) else _words(line)
        if not words:
            continue
        if not keys and not graph.nodes and _header_score(words):
            keys = [_key(word).lower() for word in words]
            continue
        attributes = dict(zip(keys or ("source", "target"), words, strict=False))
        for word in words[len(keys) or 2 :]:
            if _DURATION.fullmatch(word):
                attributes["delay"] = word
            elif _WITH_UNIT.fullmatch(word):
                attributes["rate"] = word
            elif re.fullmatch(r"[\d.,e+-]+", word):
                attributes["weight"] = word
            else:
                message = (
                    f"{quoted(word)} is not a rate or a delay; write a link like a b 1Gbps 2ms"
                )
                graph.problems.add(number, message)
                break
        yield number, (_data(brace + data, number, graph) if brace else {}) | attributes


def _words(line: str) -> list[str]:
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
    return {str(key).lower(): str(value) for key, value in data.items()}
