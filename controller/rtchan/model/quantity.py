"""Rates, sizes and durations: from text with a unit to integers, and back."""

import re
from collections.abc import Callable

from rtchan.model.errors import InputError, quoted

US = 1_000
MS = 1_000_000
SECOND = 1_000_000_000

MAX_RATE_BPS = 10**13
MAX_SIZE_BYTES = 10**15
MAX_DURATION_NS = 10 * 366 * 86_400 * SECOND

_QUANTITY = re.compile(r"\+?(\d{0,24})(?:\.(\d{0,24}))?(?:[eE]([+-]?\d{1,2}))?\s*(\D{0,24})", re.A)
_AMOUNT = r"(?i:([kmgt]i?|kilo|mega|giga|tera)?)((?i:bits?|bytes?|b))"
_RATE_UNIT = re.compile(_AMOUNT + r"(?i:ps|(?: ?/ ?| per )s(?:ec(?:ond)?)?)?", re.A)
_SIZE_UNIT = re.compile(_AMOUNT, re.A)
_DURATION_PART = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?) ?([A-Za-zµμ]{1,12}) ?")
_DURATION_IN_PARTS = re.compile(rf"\+?(?:{_DURATION_PART.pattern}){{2,7}}")
_PREFIXES = {"": 1} | {
    prefix: base**power
    for power, word in enumerate(("kilo", "mega", "giga", "tera"), 1)
    for prefix, base in ((word, 1000), (word[0], 1000), (word[0] + "i", 1024))
}
_TIME_UNITS = {
    name: ns
    for ns, names in {
        1: "ns nsec nsecs nanosecond nanoseconds",
        US: "us µs μs usec usecs µsec μsec microsecond microseconds",
        MS: "ms msec msecs millisecond milliseconds",
        SECOND: "s sec secs second seconds",
        60 * SECOND: "min mins minute minutes",
        3_600 * SECOND: "h hr hrs hour hours",
        86_400 * SECOND: "d day days",
        7 * 86_400 * SECOND: "week weeks",
    }.items()
    for name in names.split()
}
_UNCLEAR_UNITS = {
    "rate": (r"([kmgt])b?", "{0}bps or {0}B/s"),
    "size": (r"([kmgt])b?", "{0}B or {0}bit"),
    "duration": (r"()m", "{0}min or {0}ms"),
}
"""For each kind, the units that have two meanings, and how to write each meaning."""


def parse_rate(text: str) -> int:
    """Bits a second. A lone capital B means bytes. `2M` is 2,000,000 bits a second, as in iperf3.

    >>> parse_rate("1.5 Gbit/s"), parse_rate("12MB/s"), parse_rate("100mbit")
    (1500000000, 96000000, 100000000)
    """
    return _parse(text, "rate", "100Mbps", _rate_unit, 1, MAX_RATE_BPS, format_rate)


def parse_size(text: str) -> int:
    """Bytes. `Mb` could be a slip for `MB`, so bits must be spelt `Mbit`.

    >>> parse_size("16kB"), parse_size("64KiB"), parse_size("200kbit")
    (16000, 65536, 25000)
    """
    return _parse(text, "size", "16kB or 200kbit", _size_unit, 8, MAX_SIZE_BYTES, format_size)


def parse_duration(text: str) -> int:
    """Nanoseconds. A duration may have several parts, with the largest unit first.

    >>> parse_duration("250us"), parse_duration("0.1 ms"), parse_duration("1min 30s")
    (250000, 100000, 90000000000)
    """
    total_ns = sum(
        _parse(part, "duration", "10ms", _time_unit, 1, MAX_DURATION_NS, format_duration)
        for part in _duration_parts(text)
    )
    if total_ns > MAX_DURATION_NS:
        limit = format_duration(MAX_DURATION_NS)
        raise InputError(f"the duration {quoted(text)} is over the limit of {limit}")
    return total_ns


def _duration_parts(text: str) -> list[str]:
    """Split `1h30min` into its parts. Any other text is returned whole.

    Alone, `m` could be a slip for `ms`. Beside another unit, as in `1h30m`, it means minutes.
    """
    plain = " ".join(text.split())
    if not _DURATION_IN_PARTS.fullmatch(plain):
        return [text]
    parts = [(n, "min" if unit == "m" else unit) for n, unit in _DURATION_PART.findall(plain)]
    scales = [_time_unit(unit) or 0 for _, unit in parts]
    if not all(scales) or scales != sorted(set(scales), reverse=True):
        return [text]
    return [number + unit for number, unit in parts]


def _rate_unit(unit: str) -> int | None:
    if unit in tuple("kKMgGtT"):  # a small m could be a link's length in metres
        return _PREFIXES[unit.lower()]
    found = _RATE_UNIT.fullmatch(unit)
    if not found or unit[-1] in "bB":
        return None
    in_bytes = found[2].lower().startswith("byte") or (found[2] == "B" and "PS" not in unit)
    if in_bytes and _SIZE_UNIT.fullmatch(unit):
        return None
    return _PREFIXES[(found[1] or "").lower()] * (8 if in_bytes else 1)


def _size_unit(unit: str) -> int | None:
    found = _SIZE_UNIT.fullmatch(unit)
    if not found or found[2] == "b":
        return None
    return _PREFIXES[(found[1] or "").lower()] * (1 if found[2].lower().startswith("bit") else 8)


def _time_unit(unit: str) -> int | None:
    return _TIME_UNITS.get(unit.lower())


def _parse(
    text: str,
    kind: str,
    example: str,
    scale_of: Callable[[str], int | None],
    divisor: int,
    limit: int,
    show: Callable[[int], str],
) -> int:
    plain = " ".join(text.split())
    found = _QUANTITY.fullmatch(plain)
    if not found or not (found[1] or found[2]):
        cause = "cannot be negative" if plain.startswith("-") else "is not a number with a unit"
        raise InputError(f"the {kind} {quoted(text)} {cause}; write it like {example}")
    whole, decimals, exponent, unit = (part or "" for part in found.groups())
    digits, power = int(whole + decimals), int(exponent or 0) - len(decimals)
    if not unit and not digits:
        return 0
    scale = scale_of(unit) if unit and unit.isprintable() else None
    if scale is None:
        cause = f"has the unknown unit {quoted(unit)}" if unit else "has no unit"
        unclear, meanings = _UNCLEAR_UNITS[kind]
        if prefix := re.fullmatch(unclear, unit, re.A | re.I):
            example = meanings.format(plain[: found.start(4)] + prefix[1])
        raise InputError(f"the {kind} {quoted(text)} {cause}; write it like {example}")
    above: int = digits * scale * 10 ** max(power, 0)
    below: int = divisor * 10 ** max(-power, 0)
    value = (2 * above + below) // (2 * below)
    if value > limit:
        raise InputError(f"the {kind} {quoted(text)} is over the limit of {show(limit)}")
    if digits and not value:
        raise InputError(f"the {kind} {quoted(text)} is under the smallest step of {show(1)}")
    return value


_SHOWN_RATES = ((10**12, "Tbps"), (10**9, "Gbps"), (10**6, "Mbps"), (1000, "kbps"), (1, "bps"))
_SHOWN_SIZES = ((10**12, "TB"), (10**9, "GB"), (10**6, "MB"), (1000, "kB"), (1, "B"))
_SHOWN_TIMES = ((SECOND, "s"), (MS, "ms"), (US, "us"), (1, "ns"))


def format_rate(rate_bps: int, *, exact: bool = False) -> str:
    """Text that `parse_rate` reads: four digits, or all of them if `exact`."""
    return _format(rate_bps, _SHOWN_RATES, exact)


def format_size(size_bytes: int, *, exact: bool = False) -> str:
    """Text that `parse_size` reads: four digits, or all of them if `exact`."""
    return _format(size_bytes, _SHOWN_SIZES, exact)


def format_duration(duration_ns: int, *, exact: bool = False) -> str:
    """Text that `parse_duration` reads: four digits, or all of them if `exact`."""
    for ns, unit in ((86_400 * SECOND, "d"), (3_600 * SECOND, "h"), (60 * SECOND, "min")):
        if duration_ns and duration_ns % ns == 0:
            return f"{duration_ns // ns}{unit}"
    return _format(duration_ns, _SHOWN_TIMES, exact) if duration_ns else "0s"


def _format(value: int, units: tuple[tuple[int, str], ...], exact: bool) -> str:
    if value < 0:
        return "-" + _format(-value, units, exact)
    if not exact:
        value = round(value, min(0, 4 - len(str(value))))
    scale, unit = next((pair for pair in units if value >= pair[0]), units[-1])
    whole, rest = divmod(value, scale)
    decimals = str(scale + rest)[1:].rstrip("0")
    return f"{whole}.{decimals}{unit}" if decimals else f"{whole}{unit}"


def ceil_div(above: int, below: int) -> int:
    return -(-above // below)


def sending_time_ns(size_bytes: int, rate_bps: int) -> int:
    """How long `size_bytes` take at `rate_bps`, rounded up."""
    return ceil_div(size_bytes * 8 * SECOND, rate_bps)


def bytes_sent(rate_bps: int, duration_ns: int) -> int:
    """How much `rate_bps` sends in `duration_ns`, rounded up."""
    return ceil_div(rate_bps * duration_ns, 8 * SECOND)


def rounded_up(number: int) -> int:
    """To two significant digits.

    >>> rounded_up(12_112), rounded_down(12_112), rounded_up(7)
    (13000, 12000, 7)
    """
    step = _second_digit(number)
    return -(-number // step) * step


def rounded_down(number: int) -> int:
    """To two significant digits."""
    return number - number % _second_digit(number)


def _second_digit(number: int) -> int:
    step: int = 10 ** (len(str(number)) - 2) if number > 99 else 1
    return step
