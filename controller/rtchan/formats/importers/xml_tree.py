"""Parses XML into elements that know their lines, within limits and without entities."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from rtchan.formats.document import MAX_VALUES
from rtchan.formats.problems import Problems
from rtchan.model.errors import quoted

MAX_DEPTH = 50
"""Drawing programs nest groups of nodes, and styles within those."""

_OWN_ENTITY = re.compile(r"&(?!(?:amp|lt|gt|quot|apos);)[^\s#&;]{1,100};")


@dataclass(slots=True)
class Element:
    """An XML element. Its tag has no namespace prefix, and its text no spaces around it."""

    tag: str
    attributes: dict[str, str]
    line: int
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def find(self, *tags: str) -> list["Element"]:
        """The elements reached from this one through children with these tags, in turn."""
        found = [self]
        for tag in tags:
            found = [child for each in found for child in each.children if child.tag == tag]
        return found

    def text_of(self, *tags: str) -> str:
        """The text of the first element that `find` gives, or an empty one."""
        return next((each.text for each in self.find(*tags)), "")


def parse_xml(text: str, roots: Collection[str], problems: Problems) -> Element:
    """The document's root element, whose tag must be one of `roots`."""
    if text.count("<") > 2 * MAX_VALUES or text.count("=") > 2 * MAX_VALUES:
        problems.stop(0, f"over the limit of {MAX_VALUES:,} values")
    return _Parser(text, roots, problems).parse()


class _Parser:
    """Builds the tree from expat's events, and stops at the first that is over a limit."""

    def __init__(self, text: str, roots: Collection[str], problems: Problems) -> None:
        self._content, self._roots, self._problems = text.lstrip(), roots, problems
        self._skipped_lines = text.count("\n", 0, len(text) - len(self._content))
        self._expat = expat.ParserCreate("utf-8")
        self._open = [Element("", {}, 0)]
        self._text: list[str] = []
        self._elements = 0

    def parse(self) -> Element:
        parser = self._expat
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        parser.EntityDeclHandler = parser.AttlistDeclHandler = self._refuse_declaration
        parser.NotStandaloneHandler = self._check_outside_entities
        try:
            parser.Parse(self._content.encode(errors="replace"), True)
        except expat.ExpatError as error:
            self._stop(f"not valid XML: {expat.ErrorString(error.code)}")
        return self._open[0].children[0]

    def _start(self, qualified: str, attributes: dict[str, str]) -> None:
        element = Element(qualified.rpartition(":")[2], attributes, self._line)
        self._elements += 1
        if self._elements > MAX_VALUES:
            self._stop(f"over the limit of {MAX_VALUES:,} values")
        if len(self._open) > MAX_DEPTH:
            self._stop(f"nested deeper than the limit of {MAX_DEPTH} levels")
        if self._elements == 1 and element.tag not in self._roots:
            self._stop(
                "this is XML but not GraphML, WoPANets or SNDlib:"
                f" it starts with {quoted(element.tag)}"
            )
        self._open[-1].children.append(element)
        self._open.append(element)
        self._text.clear()

    def _end(self, _: str) -> None:
        self._open.pop().text = "".join(self._text).strip()
        self._text.clear()

    def _refuse_declaration(self, *_: object) -> None:
        self._stop("it declares XML entities or attributes, which a network does not need")

    def _check_outside_entities(self) -> int:
        """An outside DTD is never fetched, and expat would silently leave out its entities."""
        if found := _OWN_ENTITY.search(self._content):
            self._stop(f"it uses the XML entity {quoted(found[0])} of another file")
        self._expat.NotStandaloneHandler = None
        return 1

    @property
    def _line(self) -> int:
        return self._expat.CurrentLineNumber + self._skipped_lines

    def _stop(self, message: str) -> NoReturn:
        self._problems.stop(self._line, message)
