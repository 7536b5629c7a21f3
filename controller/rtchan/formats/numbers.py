"""Numbers as people type them: decimal commas, grouped thousands, and what could be either."""

import re

from rtchan.model import quantity
from rtchan.model.errors import InputError, quoted

_NUMBER = re.compile(r"(\+?)([0-9.,][0-9.,'’_ ]{0,40}(?<=[0-9])|[0-9])(.*)", re.S)
_NEEDS_WORK = re.compile(r",|[0-9]['’_\s.][0-9]{3}")
_COULD_BE_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"([1-9][0-9]{0,2}([.,'’_ ])[0-9]{3}(?:\2[0-9]{3})*)(?:(?!\2)[.,]([0-9]+))?")
_DECIMAL = re.compile(r"[0-9]*[.,][0-9]+")
_DECIMAL_COMMA = re.compile(r"\s*\+?[0-9][0-9. ]{0,40},[0-9]+(?![0-9,.])")
_BARE = re.compile(r"[+-]?[0-9.,][0-9.,'’_ ]*(?:[eE][+-]?[0-9]+)?")
_POINT = re.compile(r"[^.]*\.[0-9]+")
_THOUSANDS_POINTS = re.compile(r"\+?[1-9][0-9]{0,2}(?:\.[0-9]{3}){2,}(?![0-9.])")
_IN_SMALLEST_UNITS = re.compile(r"\+?[0-9]+\.[0-9]{3} ?(B|bytes?|bps|b/s|bits?/s)", re.I)
_BARE_PREFIX = re.compile(r"[0-9] ?([kKMgGtT])$")
_HOURS_MINUTES_SECONDS = re.compile(r"([0-9]{1,5}):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]{1,9})?)")


def plain_number(text: str) -> str:
    """The text, with the number at its start in the form that `quantity` reads.

    >>> plain_number("0,5 ms"), plain_number("1,500,000bps"), plain_number("1.500,5 kB")
    ('0.5 ms', '1500000bps', '1500.5 kB')
    """
    found = _NEEDS_WORK.search(text) and _NUMBER.fullmatch(" ".join(text.split()))
    if not found:
        return text
    sign, number, unit = found.groups()
    if "," in number and _COULD_BE_THOUSANDS.fullmatch(number):
        raise _ambiguous(text, number, unit)
    if _DECIMAL.fullmatch(number):
        return sign + number.replace(",", ".") + unit
    if grouped := _GROUPED.fullmatch(number):
        decimals = f".{grouped[3]}" if grouped[3] else ""
        return sign + grouped[1].replace(grouped[2], "") + decimals + unit
    return text


def is_bare_number(text: str) -> bool:
    """Whether the text is a number without a unit, to which a heading's unit applies."""
    return _BARE.fullmatch(text) is not None


def has_decimal_point(text: str) -> bool:
    """Whether the text starts with a number like `0.25`, whose point cannot group thousands."""
    found = "." in text and _NUMBER.fullmatch(text)
    return bool(
        found and _POINT.fullmatch(found[2]) and not _COULD_BE_THOUSANDS.fullmatch(found[2])
    )


def has_thousands_points(text: str) -> bool:
    """Whether the text starts with a number like `1.500.000`, whose points must group thousands."""
    return "." in text and _THOUSANDS_POINTS.match(text) is not None


def has_decimal_comma(text: str) -> bool:
    return "," in text and _DECIMAL_COMMA.match(text) is not None


def refuse_thousands_point(text: str) -> None:
    """Raise InputError for a number like `1.500`.

    This is for files with decimal commas, where it is as ambiguous as `1,500` is anywhere.
    """
    found = "." in text and _NUMBER.fullmatch(text)
    if found and _COULD_BE_THOUSANDS.fullmatch(found[2]):
        raise _ambiguous(text, found[2], found[3])


def refuse_second_prefix(text: str, heading_unit: str) -> None:
    """Raise InputError for a rate like `10k` under the heading `Mbps`, which may mean 10 Gb/s."""
    found = _BARE_PREFIX.search(text)
    if found and read_rate(f"1 {heading_unit}") not in (1, read_rate(f"1{found[1]}")):
        raise InputError(
            f"{quoted(text)} under {quoted(heading_unit)} is ambiguous; write its whole unit"
        )


def read_rate(text: str) -> int:
    """A rate with its unit, in bits a second."""
    return quantity.parse_rate(_plain_amount(text))


def read_size(text: str) -> int:
    """A size with its unit, in bytes."""
    return quantity.parse_size(_plain_amount(text))


def _plain_amount(text: str) -> str:
    """Like `plain_number`, but `1.500B` is ambiguous in any file, as nobody means 1.5 bytes."""
    if "." in text and _IN_SMALLEST_UNITS.fullmatch(text):
        refuse_thousands_point(text)
    return plain_number(text)


def read_duration(text: str) -> int:
    """A duration in nanoseconds, from a number with a unit or as spreadsheets show one.

    >>> read_duration("0:01:30")
    90000000000
    """
    if ":" in text and (found := _HOURS_MINUTES_SECONDS.fullmatch(text.strip())):
        minutes_ns = quantity.parse_duration(f"{60 * int(found[1]) + int(found[2])}min")
        return minutes_ns + quantity.parse_duration(found[3].replace(",", ".") + "s")
    return quantity.parse_duration(plain_number(text))


def read_count(text: str, least: int, most: int) -> int:
    """A whole number from `least` to `most`. It may end in `.0`, as a spreadsheet writes it."""
    found = re.fullmatch(r"\+?([0-9]{1,20})(?:\.0{1,2})?", plain_number(text).strip())
    if not found or not least <= int(found[1]) <= most:
        raise InputError(f"{quoted(text)} is not a whole number from {least} to {most:,}")
    return int(found[1])


def _ambiguous(text: str, number: str, unit: str) -> InputError:
    whole, decimals = re.split("[.,]", number)
    small, unit = f"{whole}.{decimals}".rstrip("0").rstrip("."), unit[:16]
    if small == number:
        small += "0"
    return InputError(
        f"{quoted(text)} is ambiguous; write {quoted(whole + decimals + unit)}"
        f" or {quoted(small + unit)}"
    )
