"""YAML or JSON as a tree in which every scalar is text and every value knows its line.

YAML's own typing is never applied, so `no`, `010` and `12:34:56:12:34:56` stay as they were typed.
"""

import gc
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import yaml

from rtchan.formats.problems import Problems
from rtchan.model.errors import quoted

MAX_DEPTH = 20
MAX_VALUES = 500_000
"""The most values in a document. Keys count, and an alias counts as all that it stands for."""

_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_INDENT = re.compile(r"^[ \t]*\t", re.M)
_JSON_COMMENT = re.compile(r"^ *//.*", re.M)
_SURROGATE_PAIR = re.compile(r"\\u(d[89ab][0-9a-f]{2})\\u(d[c-f][0-9a-f]{2})", re.I)


@dataclass(slots=True)
class Node:
    """A text, a list or a map in a document, with the line that it is on, or 0 if it has none."""

    value: "str | list[Node] | dict[str, Node]"
    line: int = 0

    @property
    def is_empty(self) -> bool:
        return self.value in ("", "~", "null")


def parse_document(text: str, problems: Problems) -> Node:
    """Read YAML or JSON.

    Repeated keys are added to `problems`; anything worse stops the reading.
    """
    text = _INDENT.sub(lambda indent: indent[0].expandtabs(4), text)
    if text.lstrip().startswith(("{", "//")):  # what JSON may hold, and YAML would refuse
        text = _SURROGATE_PAIR.sub(_as_one_escape, _JSON_COMMENT.sub("", text))
    was_collecting = gc.isenabled()
    gc.disable()  # the tree has no cycles, and searching it for them would double the time
    try:
        return _Composer(text, problems).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 0
        if "nesting depth" in str(error.problem):  # newer libyaml, reading ahead, finds it first
            problems.stop(line, _TOO_DEEP)
        if text.lstrip().startswith("```"):
            problems.stop(line, "``` belongs to Markdown; remove the lines that have it")
        start = error.context_mark
        context = f" {error.context} from line {start.line + 1}" if start else ""
        problems.stop(line, f"not valid YAML or JSON: {error.problem}{context}")
    except (yaml.YAMLError, UnicodeError):
        odd = re.search(r"[^\t\n\x20-\x7e\x85\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]", text)
        line = text.count("\n", 0, odd.start()) + 1 if odd else 0
        problems.stop(line, "not valid YAML or JSON: it holds a control character")
    finally:
        if was_collecting:
            gc.enable()


def document_of(value: object, problems: Problems, depth: int = 0) -> Node:
    """The tree of data that is in memory already, and so has no lines."""
    if depth > MAX_DEPTH:
        problems.stop(0, _TOO_DEEP)
    if isinstance(value, Mapping):
        return Node({str(k): document_of(item, problems, depth + 1) for k, item in value.items()})
    if isinstance(value, list | tuple):
        return Node([document_of(item, problems, depth + 1) for item in value])
    return Node("" if value is None else str(value))


def _as_one_escape(pair: re.Match[str]) -> str:
    return f"\\U{ord(bytes.fromhex(pair[1] + pair[2]).decode('utf-16-be')):08x}"


class _Composer:
    """Builds the tree from the parser's events, since PyYAML's own composer has no limits."""

    def __init__(self, text: str, problems: Problems) -> None:
        self._next_event: Any = _Loader(text).get_event
        self._problems = problems
        self._anchors: dict[str, tuple[Node, int]] = {}
        self._count = 0

    def document(self) -> Node:
        found = []
        while not isinstance(event := self._next_event(), yaml.StreamEndEvent):
            if isinstance(event, yaml.NodeEvent) and not (node := self._node(event, 0)).is_empty:
                found.append(node)
                if len(found) > 1:
                    self._problems.stop(node.line, "a second document begins; a file holds one")
        if not found:
            self._problems.stop(0, "the file is empty")
        return found[0]

    def _node(self, event: Any, depth: int) -> Node:
        line, before, kind = event.start_mark.line + 1, self._count, type(event)
        self._count += 1
        if kind is yaml.ScalarEvent:
            node = Node(event.value, line)
            if event.anchor:  # each alias of a long text costs its length again
                self._count += len(event.value) // 100
        elif kind is yaml.AliasEvent:
            if event.anchor not in self._anchors:
                self._problems.stop(line, f"no anchor {quoted(event.anchor)} ends before this")
            node, size = self._anchors[event.anchor]
            node = Node(node.value, line)
            self._count += size
        elif depth >= MAX_DEPTH:
            self._problems.stop(line, _TOO_DEEP)
        elif kind is yaml.SequenceStartEvent:
            items = self._until(yaml.SequenceEndEvent)
            node = Node([self._node(item, depth + 1) for item in items], line)
        else:
            node = Node(self._mapping(depth + 1), line)
        if self._count > MAX_VALUES:
            self._problems.stop(line, f"over the limit of {MAX_VALUES:,} values, aliases expanded")
        if event.anchor and kind is not yaml.AliasEvent:
            self._anchors[event.anchor] = node, self._count - before
        return node

    def _until(self, end: type) -> Iterator[Any]:
        while type(event := self._next_event()) is not end:
            yield event

    def _mapping(self, depth: int) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        previous, previous_end = Node(""), 0
        for key_event in self._until(yaml.MappingEndEvent):
            key, event = self._node(key_event, depth), self._next_event()
            node = self._node(event, depth)
            node.line = key.line
            if not isinstance(key.value, str):
                self._problems.add(key.line, "a key must be a name, not a list or a map")
            elif (
                node.value == ""
                and isinstance(previous.value, str)
                and len(previous.value) < 30
                and key_event.start_mark.index == previous_end + 1
                and re.fullmatch("[0-9]{2}", previous.value[-1:] + key.value[:1])
            ):  # YAML reads {budget: 0,5ms} as two entries
                previous.value += f",{key.value}"
                previous_end = key_event.end_mark.index
            elif key.value in entries:
                first = entries[key.value].line
                self._problems.add(key.line, f"{quoted(key.value)} is repeated from line {first}")
            else:
                entries[key.value] = node
                previous, previous_end = node, event.end_mark.index
        return self._merged(entries) if "<<" in entries else entries

    def _merged(self, entries: dict[str, Node]) -> dict[str, Node]:
        """Apply YAML's merge key `<<`. The map's own entries win over the merged ones."""
        merge = entries.pop("<<")
        for source in merge.value if isinstance(merge.value, list) else [merge]:
            if not isinstance(source.value, dict):
                self._problems.stop(merge.line, "<< merges maps only")
            for key, node in source.value.items():
                entries.setdefault(key, node)
        return entries
