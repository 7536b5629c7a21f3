"""A link's rate and delay, under the names and units that topology files give them.

Each attribute that is read is taken out of its edge, so what is left was not used.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

from rtchan.formats import numbers
from rtchan.formats.importers.geography import FIBRE_NS_PER_KM
from rtchan.formats.importers.graph import Edge, Graph
from rtchan.formats.network.fields import LINK_FIELDS
from rtchan.model.errors import InputError, quoted

_NUMBER = r"\+?(?:\d{1,24}(?:\.\d{0,24})?|\.\d{1,24})(?:[eE][+-]?\d{1,2})?"
_UNKNOWN = re.compile(r"|nan|none|null|n/a|unknown|-|\?", re.I)
_ZERO = re.compile(r"[0.,]+ ?[A-Za-z/]*")
_KM = {"km": 1, "kilometer": 1, "kilometre": 1, "m": 0.001, "meter": 0.001, "metre": 0.001}
_KM |= {"mi": 1.609344, "mile": 1.609344}
_KM |= {name + "s": km for name, km in _KM.items() if name != "m"}
_ENDS_LIKE_A_LENGTH = re.compile(rf"\d ?(?:{'|'.join(_KM)})$", re.I)

# These show which mark a file puts before decimals. A number like 1.500 shows neither.
_COMMA_STYLE = re.compile(r"-?(?:[\d. ]*\d,(?:\d\d?|\d{4,})|0,\d+|\d+(?:\.\d{3})+\.000)(?: ?\D*)")
_POINT_STYLE = re.compile(r"-?(?:[\d, ]*\.(?:\d\d?|\d{4,})|0\.\d+)(?: ?\D*)")
_NOT_A_QUANTITY = re.compile(r"(?:.*[ _-])?(?:vlan|port|id|pos|position|label|name)s?")
"""Under such a key, `10,20` is a list or a name, and shows nothing about decimals."""


def _read_length_ns(text: str) -> int:
    """The time that light takes through this length of fibre."""
    found = re.fullmatch(rf"({_NUMBER}) ?([a-z]+)", numbers.plain_number(text).lower(), re.A)
    if not found or found[2] not in _KM:
        raise InputError(f"{quoted(text)} is not a length like 120km")
    delay_ns = float(found[1]) * _KM[found[2]] * FIBRE_NS_PER_KM
    return int(LINK_FIELDS["delay"].kind.read(f"{delay_ns:.0f}ns"))


class _Measure(NamedTuple):
    """Something that a file may say of a link: its name in messages, its headings, its parser."""

    what: str
    names: str
    read: Callable[[str], int]


_SPEED = _Measure(
    "speed",
    "(?:(?:data|bit|line).?)?rate|speed|bandwidth|bw|capacity",
    LINK_FIELDS["rate"].kind.read,
)
_DELAY = _Measure(
    "delay", "(?:(?:prop|propagation|one.?way).?)?(?:delay|latency)", LINK_FIELDS["delay"].kind.read
)
_LENGTH = _Measure("length", "(?:(?:cable|fibre|fiber).?)?length|distance|dist", _read_length_ns)


def rates_and_delays(graph: Graph) -> list[tuple[int | None, int | None]]:
    """Each edge's rate in b/s and its delay in ns, or None where the file gives none.

    Bare rates are Mb/s as in Mininet, or all b/s if any of them reaches a million. Bare delays are
    milliseconds. A length, if it has a unit, stands in for a missing delay.
    """
    reader = _Reader(graph)
    speeds = [_zoo_speed(edge) or reader.take(edge, _SPEED) for edge in graph.edges]
    unit = "bps" if max(map(_bare_value, speeds), default=0) >= 1e6 else "Mbps"
    found = []
    for edge, speed in zip(graph.edges, speeds, strict=True):
        rate_bps = None if _ZERO.fullmatch(speed) else reader.value(edge, _SPEED, speed, unit)
        delay_ns = reader.value(edge, _DELAY, reader.take(edge, _DELAY), "ms")
        if delay_ns is None:
            delay_ns = reader.value(edge, _LENGTH, reader.take(edge, _LENGTH), "")
            graph.notes["links whose delay follows from their length, at 200 km/ms"] += (
                delay_ns is not None
            )
        found.append((rate_bps, delay_ns))
    return found


class _Reader:
    """Reads the numbers of one file, whose other numbers decide whether `1.500` is ambiguous."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        owners = (*graph.nodes.values(), *(edge.attributes for edge in graph.edges))
        stated = {item for data in owners for item in data.items() if len(item[1]) < 50}
        texts = {text for key, text in stated if not _NOT_A_QUANTITY.fullmatch(key[:100])}
        self._has_points = any(map(_POINT_STYLE.fullmatch, texts))
        self._doubt = ""
        """Why a point in this file may group thousands. It is empty if nothing suggests that."""
        if any(map(_COMMA_STYLE.fullmatch, texts)):
            self._doubt = "other numbers have decimal commas or points between thousands"
        elif graph.has_semicolons and not self._has_points:
            self._doubt = "a file with semicolons usually has decimal commas"

    def take(self, edge: Edge, measure: _Measure) -> str:
        """Remove the first attribute that states the measure, and give its text with any unit.

        A length without a unit of length is left where it is, as it may be a cost or a hop count.
        """
        data = edge.attributes
        for key, unit in self._candidates(edge, measure):
            text = data[key]
            if _UNKNOWN.fullmatch(text):
                del data[key]
                continue
            try:
                _check_heading_unit(text, unit, measure)
            except InputError as error:
                self._report(edge, measure, error)
                return ""
            if text[-1].isdigit():
                text = f"{text} {unit or self._take_unit(edge, key, measure)}".strip()
            if measure is not _LENGTH or unit or _ENDS_LIKE_A_LENGTH.search(text):
                del data[key]
                return text
        return ""

    def _candidates(self, edge: Edge, measure: _Measure) -> list[tuple[str, str]]:
        """The keys that name the measure, each with the unit in its heading.

        Those with a strange unit come last, so that `Rate (EUR)` gives way to `rate`.
        """
        spellings = self._graph.spellings
        found = [
            (key, unit)
            for key in edge.attributes
            if (unit := _unit_in_heading(spellings.get(key, key), measure)) is not None
        ]
        return sorted(found, key=lambda each: each[1] != "" and not _is_unit(each[1], measure))

    def _take_unit(self, edge: Edge, key: str, measure: _Measure) -> str:
        """The unit from a column of its own, such as `Unit` or `Speed unit`."""
        for name in (key + " unit", key + "_unit", key + "unit", "unit", "units"):
            if _is_unit(edge.attributes.get(name, ""), measure):
                return edge.attributes.pop(name)
        return ""

    def value(self, edge: Edge, measure: _Measure, text: str, bare_unit: str) -> int | None:
        """The value of a text from `take`. It is None if that is empty, or after a problem."""
        if not text:
            return None
        try:
            self._check_point(text, measure)
            if text[-1].isdigit():
                text = f"{text} {bare_unit}"
                note = f"links whose {measure.what} has no unit, read as {bare_unit}"
                self._graph.notes[note] += 1
            return measure.read(text)
        except InputError as error:
            self._report(edge, measure, error)
            return None

    def _report(self, edge: Edge, measure: _Measure, error: InputError) -> None:
        ends = quoted(f"{edge.source}–{edge.target}")
        self._graph.problems.add(edge.line, f"link {ends}: {measure.what}: {error}")

    def _check_point(self, text: str, measure: _Measure) -> None:
        try:
            numbers.refuse_thousands_point(text)
        except InputError as error:
            if self._doubt:
                raise InputError(f"{self._doubt}, so {error}") from None
            note = f"links whose {measure.what} is written like 1.500, read with a decimal point"
            self._graph.notes[note] += not self._has_points


def _check_heading_unit(text: str, unit: str, measure: _Measure) -> None:
    """Raise InputError if the heading's unit and the value cannot be put together safely."""
    if unit[:1].isdigit() and text[-1].isdigit():  # under `100 Mbps`, 5 would read as 5 100 Mbps
        raise InputError(f"{quoted(unit)} in the heading is not a unit; give each value its own")
    if measure is _SPEED and _is_unit(unit, measure):
        numbers.refuse_second_prefix(text, unit)


@lru_cache(maxsize=4096)
def _unit_in_heading(heading: str, measure: _Measure) -> str | None:
    """The unit that a heading gives, which may be empty, or None if it is not of this measure.

    >>> [_unit_in_heading(each, _DELAY) for each in ("Delay in ms", "latency", "delay_cost")]
    ['ms', '', None]
    """
    plain = " ".join(normalize("NFKC", heading[:100]).split()).strip("#:* ")
    found = re.fullmatch(rf"(?:link[ _-]?)?(?:{measure.names})(.*)", plain, re.I)
    if not found:
        return None
    rest = found[1].strip(" _-/,:")
    unit = re.sub(r"(?i)^in[ _]?", "", rest.strip("()[]{} "))
    if not unit or _is_unit(unit, measure):
        return unit
    # What is plainly meant as a unit is kept, so that a wrong one is refused and not skipped.
    return unit if measure is not _LENGTH and re.match(r"(?i)[(\[{]|in ", rest) else None


@lru_cache(maxsize=4096)
def _is_unit(unit: str, measure: _Measure) -> bool:
    with suppress(InputError):
        number = 800 if measure is _SPEED else 1  # a link's limits allow this many of a usual unit
        return unit[:1].isalpha() and measure.read(f"{number} {unit}") > 0
    return False


def _bare_value(text: str) -> float:
    """The size of a number without a unit, and 0 for any other text."""
    with suppress(InputError):
        if re.fullmatch(_NUMBER, plain := numbers.plain_number(text), re.A):
            return float(plain)
    return 0


def _zoo_speed(edge: Edge) -> str:
    """Take the speed from the attributes of the Internet Topology Zoo, or give an empty text."""
    data = edge.attributes
    raw, rounded = data.pop("linkspeedraw", ""), ""
    if "linkspeed" in data and "linkspeedunits" in data:
        rounded = f"{data.pop('linkspeed')} {data.pop('linkspeedunits')[:1]}bps"
    return rounded if _UNKNOWN.fullmatch(raw) else f"{raw} bps"
