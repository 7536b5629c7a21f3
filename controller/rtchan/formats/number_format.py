"""What a workbook's number format adds to a number: a unit, a scale, or a percent sign.

A cell that holds 500 and is shown as "500 kbps" means what it shows. A format has up to four
sections, separated by semicolons: for positive numbers, negative ones, zero and text, unless
conditions like `[>=1000]` choose among them. Each comma after the last digit divides by 1000.
"""

import operator
import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

MAX_FORMAT_LENGTH = 255
"""Excel has the same limit."""

_TOKEN = re.compile(r'"[^"]*"?|\[[^\]]*\]?|[\\_*].?|general|e[+-](?=[0#?])|.', re.I | re.S)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) ?(-?[0-9]{1,20}(?:\.[0-9]{1,20})?)\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "<>": operator.ne,
    ">=": operator.ge,
    ">": operator.gt,
}
_DIGITS = ("0", "#", "?", "general", "@")
_WITHIN_A_NUMBER = (*_DIGITS, ".", ",", "e+", "e-")


class _Section(NamedTuple):
    """One section of a format: when it applies, and what it shows beside the number."""

    condition: tuple[str, Decimal] | None
    before: str = ""
    after: str = ""
    thousands: int = 0
    """How many times the number is divided by 1000."""
    is_unclear: bool = False
    """Whether what it shows is another number, with no unit to explain that."""
    is_for_text: bool = False


def shown_number(value: Decimal, number_format: str) -> str:
    """The number with the unit that its format shows, and with all of its digits.

    If the format leaves the meaning in doubt, the text says so, and no quantity's reader takes it.

    >>> shown_number(Decimal(2_500_000), '[<1000000]0," kbps";0.0,," Mbps"')
    '2.5 Mbps'
    """
    section = _section_for(value, _sections(number_format))
    if section.is_unclear:
        return f"{_digits(value)} (in the format {number_format[:MAX_FORMAT_LENGTH]})"
    power = 2 * section.after.count("%") - 3 * section.thousands
    return (section.before + _digits(value.scaleb(power)) + section.after).strip()


def shown_text(text: str, number_format: str) -> str:
    """A number that is stored as text, with the unit that a format like `@" kbps"` gives it."""
    if "@" not in number_format or not text[-1:].isdigit():
        return text
    sections = (each for each in _sections(number_format) if each.is_for_text)
    return next((each.before + text + each.after for each in sections), text)


def changes_meaning(number_format: str) -> bool:
    """Whether the format shows a unit, a scale or anything else but the number itself."""
    return any(each.before or each.after or each.is_unclear for each in _sections(number_format))


def _digits(value: Decimal) -> str:
    digits = format(value.normalize(), "f")
    return digits + "0" if digits[-4:-3] == "." else digits  # 1.544 could be taken for thousands


def _section_for(value: Decimal, sections: tuple[_Section, ...]) -> _Section:
    numeric = [each for each in sections[:3] if not each.is_for_text] or [_Section(None)]
    by_sign = [(">" if len(numeric) == 3 else ">=", Decimal(0)), ("<", Decimal(0)), None]
    for section, default in zip(numeric, by_sign, strict=False):
        condition = section.condition or (None if section is numeric[-1] else default)
        if not condition or _COMPARISONS[condition[0]](value, condition[1]):
            return section
    return _Section(None)


@lru_cache(maxsize=1000)
def _sections(number_format: str) -> tuple[_Section, ...]:
    if len(number_format) > MAX_FORMAT_LENGTH:
        return (_Section(None, is_unclear=True),)
    parts: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format):
        if token == ";":
            parts.append([])
        else:
            parts[-1].append(token)
    return tuple(map(_section, parts))


def _section(tokens: list[str]) -> _Section:
    found = next(filter(None, map(_CONDITION.fullmatch, tokens)), None)
    condition = (found[1], Decimal(found[2])) if found else None
    places = [at for at, token in enumerate(tokens) if token.lower() in _DIGITS]
    if not places:
        return _Section(condition)  # it shows a word in place of the number, like "yes" or "-"
    first, end = places[0], places[-1] + 1
    while end < len(tokens) and tokens[end] in tuple(".,/123456789"):  # as in 0.0,, and # ?/8
        end += 1
    is_fraction = "/" in tokens[first:end]
    thousands = tokens[places[-1] : end].count(",")
    within = _literal([each for each in tokens[first:end] if each.lower() not in _WITHIN_A_NUMBER])
    before, after = _literal(tokens[:first]), _literal(tokens[end:]).rstrip()
    if not re.search(r"[\w+%$€£¥]", before):
        before = ""  # padding, or a sign like ≤ or ~
    if not after.strip(" )]*.,-"):
        after = ""
    is_unclear = (
        bool(within.strip(" '’/123456789" if is_fraction else " '’"))
        or after.lstrip(" .,")[:1].isdigit()
        or bool(thousands and not after)
    )
    return _Section(condition, before, after, thousands, is_unclear, "@" in tokens)


def _literal(tokens: list[str]) -> str:
    """The text that these tokens show. Colours, conditions, locales and padding show none."""
    shown = []
    for token in tokens:
        if token.startswith('"'):
            shown.append(token.strip('"'))
        elif token.startswith("[$"):  # a currency and its locale, as in [$€-407] or [$kbps]
            shown.append(token[2:].rstrip("]").partition("-")[0])
        elif token.startswith("\\"):
            shown.append(token[1:])
        elif not token.startswith(("[", "_", "*")):
            shown.append(token)
    return "".join(shown)
