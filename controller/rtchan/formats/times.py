"""Times as people write them: `+30s`, `14:00`, and ISO 8601 with or without an offset."""

import re
from datetime import date, datetime, time, timedelta, timezone, tzinfo

from rtchan.formats.numbers import read_duration
from rtchan.model.errors import InputError, quoted
from rtchan.model.quantity import MAX_DURATION_NS, SECOND, format_duration

_EXAMPLES = "+30s, 14:00 or 2027-04-03T14:00+02:00"
_OFFSET = r"(?: ?(?P<utc>z|utc|gmt))?(?: ?(?P<sign>[+-])(?P<east>\d\d)(?::?(?P<part>[0-5]\d))?)?"
_CLOCK = (
    r"(?P<hour>\d\d?)(?:{0}(?P<minute>\d\d)(?:{0}(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
    r"(?: ?(?P<half>[ap]m))?" + _OFFSET
)
# Python 3.10's fromisoformat knows neither Z nor the basic form, and none keeps nanoseconds.
_FORMS = (
    r"(?P<year>\d{4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)(?:[t ]" + _CLOCK.format(":") + ")?",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)t" + _CLOCK.format(":?"),
    r"(?=.*[:m])(?![^:]*[+-])" + _CLOCK.format(":"),
)
_YEAR_LAST = r"(\d\d?)[/.-](\d\d?)[/.-](\d{4}|\d\d)\b.*"


class WallTime(int):
    """Nanoseconds since the epoch, among times that count from some other moment."""


def parse_time(
    text: str, now_ns: int, zone: tzinfo | None = None, *, may_be_past: bool = False
) -> int:
    """Nanoseconds since the epoch. Without an offset a time is in `zone`, or else local.

    >>> parse_time("+30s", 0), parse_time("1970-01-01T01:01+01:00", 0)
    (30000000000, 60000000000)
    """
    plain = " ".join(text.lower().replace("−", "-").split())
    if plain.startswith("+"):
        return now_ns + read_duration(text.strip()[1:])
    _refuse_year_last(plain)
    parts = _parts(plain)
    if parts is None:
        raise InputError(f"the time {quoted(text)} is not understood; write it like {_EXAMPLES}")
    try:
        moment = _moment(parts, now_ns, zone)
        first, second = (int(moment.replace(fold=fold).timestamp()) for fold in (0, 1))
    except (ValueError, OverflowError, OSError) as error:
        raise InputError(f"the time {quoted(text)} does not exist: {error}") from None
    if first > second:
        raise InputError(f"the time {quoted(text)} does not exist: the clocks go forward over it")
    if first < second:
        both = " or ".join(format_time(each * SECOND, zone) for each in (first, second))
        raise InputError(
            f"the time {quoted(text)} comes twice, as the clocks go back; write {both}"
        )
    time_ns = first * SECOND + int(parts.get("fraction", "")[:9].ljust(9, "0"))
    if time_ns < now_ns and not may_be_past:
        hint = ""
        if "year" not in parts:
            hint = f"; for tomorrow write {(moment + timedelta(days=1)).isoformat()}"
        now = format_time(now_ns, zone)
        raise InputError(f"the time {quoted(text)} is past, as it is now {now}{hint}")
    if time_ns > now_ns + MAX_DURATION_NS:
        raise InputError(
            f"the time {quoted(text)} is over {format_duration(MAX_DURATION_NS)} ahead"
        )
    return time_ns


def parse_offline_time(text: str, at_ns: int = 0) -> int:
    """Read a time in a plan, whose clock starts at zero.

    `30s` counts from there, and `+30s` from `at_ns`, which is when the row is asked.
    """
    plain = " ".join(text.lower().split())
    _refuse_year_last(plain)
    if _is_on_the_wall_clock(plain):
        raise InputError(
            f"{quoted(text)} is a date or a time of day, but a plan's clock starts at zero;"
            " write the time since then, like 90s or 14h"
        )
    time_ns = read_duration(text.strip().removeprefix("+")) + (
        at_ns if plain.startswith("+") else 0
    )
    if time_ns < at_ns:
        raise InputError(
            f"the time {quoted(text)} is past when the row is asked, at {format_duration(at_ns)};"
            f" {quoted('+' + plain)} would count from then"
        )
    return time_ns


def parse_live_table_time(text: str, at_ns: int, now_ns: int) -> int:
    """Read a start in a table that is applied: as in a plan, or else as a WallTime.

    That may be past, since the row may have its channel already.
    """
    plain = " ".join(text.lower().split())
    if re.fullmatch(r"(0?[1-9]|1[0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9]", plain):
        raise InputError(  # a workbook stores 14:00 and 14 hours alike
            f"{quoted(text)} could be a time of day or a time from now;"
            " write it with its date, or like 14h30min"
        )
    if _is_on_the_wall_clock(plain):
        return WallTime(parse_time(text, now_ns, may_be_past=True))
    return parse_offline_time(text, at_ns)


def _is_on_the_wall_clock(plain: str) -> bool:
    """Whether it is a date or a time of day. `1:30:00` is how a spreadsheet writes a duration."""
    return bool(_parts(plain)) and not re.fullmatch(r"\d+:\d\d:\d\d([.,]\d+)?", plain)


def format_time(time_ns: int, zone: tzinfo | None = None) -> str:
    """ISO 8601 to the second, with the offset of `zone`, or else the local one.

    >>> format_time(0, timezone.utc)
    '1970-01-01T00:00:00+00:00'
    """
    return datetime.fromtimestamp(time_ns // SECOND, timezone.utc).astimezone(zone).isoformat()


def _parts(plain: str) -> dict[str, str] | None:
    for form in _FORMS if len(plain) < 80 else ():
        if found := re.fullmatch(form, plain, re.A):
            return {name: part for name, part in found.groupdict().items() if part}
    return None


def _moment(parts: dict[str, str], now_ns: int, zone: tzinfo | None) -> datetime:
    if "utc" in parts or "sign" in parts:
        offset = timedelta(hours=int(parts.get("east", 0)), minutes=int(parts.get("part", 0)))
        if offset >= timedelta(days=1):
            raise ValueError("an offset is less than 24 hours")
        zone = timezone(-offset if parts.get("sign") == "-" else offset)
    hour, minute, second = (int(parts.get(name, 0)) for name in ("hour", "minute", "second"))
    if "half" in parts:
        if not 1 <= hour <= 12:
            raise ValueError("with am or pm the hour is from 1 to 12")
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    if "year" in parts:
        day = date(int(parts["year"]), int(parts["month"]), int(parts["day"]))
    else:
        day = datetime.fromtimestamp(now_ns // SECOND, zone).date()
    if (hour, minute, second) == (24, 0, 0):
        day, hour = day + timedelta(days=1), 0
    return datetime.combine(day, time(hour, minute, second), zone)


def _refuse_year_last(plain: str) -> None:
    """Refuse a date like 3/4/2027, whose day and month can be read either way round."""
    if found := re.fullmatch(_YEAR_LAST, plain, re.A):
        one, other, year = int(found[1]), int(found[2]), found[3].rjust(3, "0").rjust(4, "2")
        readings = {
            f"{year}-{month:02}-{day:02}"
            for month, day in ((one, other), (other, one))
            if 1 <= month <= 12 and 1 <= day <= 31
        }
        cause = "is ambiguous" if len(readings) > 1 else "needs its year first"
        raise InputError(
            f"the date {quoted(plain)} {cause}, as in {' or '.join(sorted(readings)) or _EXAMPLES}"
        )
