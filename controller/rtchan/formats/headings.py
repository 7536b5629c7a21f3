"""A column's heading, split into the name of what it holds and the unit of its bare numbers."""

import re
from collections.abc import Iterator
from unicodedata import normalize

_WITH_UNIT = (
    re.compile(r"(.+?) ?[(\[{](?:in )?(.*)[)\]}]", re.I),
    re.compile(r"(.+?),?[ _]in[ _](.+)", re.I),
    re.compile(r"(.+?) ?[,:/] ?(.+)"),
)
_BETWEEN_WORDS = re.compile(r"[ _.-]+|(?<=[a-z])(?=[A-Z])")


def splits(heading: str) -> Iterator[tuple[str, str]]:
    """Yield each way to read a heading as a name and a unit. The first has no unit.

    The caller takes the first whose name it knows, and must then check the unit.

    >>> [unit for name, unit in splits("Delay in ms") if name == "Delay"][0]
    'ms'
    """
    plain = " ".join(normalize("NFKC", heading[:100]).split()).strip("#:*? ")
    yield plain, ""
    for form in _WITH_UNIT:
        if found := form.fullmatch(plain):
            yield found[1], found[2].strip()
    for gap in reversed(list(_BETWEEN_WORDS.finditer(plain))):
        yield plain[: gap.start()], plain[gap.end() :].replace("_", " ")


def words(heading: str) -> list[str]:
    """The words of a heading, in lower case.

    >>> words("End_time"), words("validUntil (s)")
    (['end', 'time'], ['valid', 'until', 's'])
    """
    return re.findall(r"[^\W_]+", _BETWEEN_WORDS.sub(" ", heading[:100]).lower())
