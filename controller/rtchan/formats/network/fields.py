"""The keys of a network file: one table for its reader, its writer and its JSON Schema."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from ipaddress import IPv4Address
from typing import Any, NamedTuple, get_args

from rtchan.formats import numbers
from rtchan.model import quantity
from rtchan.model.errors import InputError, quoted
from rtchan.model.network import DisciplineName
from rtchan.protocol import in_band

VERSION = 1
MAX_SWITCHES = 10_000
MAX_HOSTS = 20_000
MAX_LINKS = 50_000
MAX_NAME_LENGTH = 100
MAX_PORT_NUMBER = 0xFEFF
"""Open vSwitch gives no port a higher number."""
MIN_LINK_RATE_BPS = 100
MAX_QUEUES = 64
"""In a switch's list. Channels use the first six."""

_MAX_QUEUE_ID = 2**32 - 2
_MAX_DELAY_NS = 3600 * quantity.SECOND
_MAC = re.compile(
    r"[0-9a-f]{2}([:-]?)(?:[0-9a-f]{2}\1){4}[0-9a-f]{2}|([0-9a-f]{4}\.){2}[0-9a-f]{4}"
)


class Kind(NamedTuple):
    """A type of value in a network file: how it is read, written and described in the schema."""

    read: Callable[[str], Any]
    write: Callable[[Any], object]
    schema: Mapping[str, object]
    is_list: bool = False
    """If so, the value is a list, and `read` gets its items as one text with spaces between."""


class Field(NamedTuple):
    """One key of a network file, with its type and the description that editors show."""

    attribute: str
    """The name of the attribute that holds it in the model."""
    kind: Kind
    about: str


def normal_name(text: str) -> str:
    """One spelling for letters such as ü, which macOS writes as u and two dots."""
    return unicodedata.normalize("NFC", text.strip()[: 4 * MAX_NAME_LENGTH])


def read_name(text: str) -> str:
    name = normal_name(text)
    if not 1 <= len(name) <= MAX_NAME_LENGTH or not name.isprintable():
        raise InputError(
            f"the name {quoted(text)} needs from 1 to {MAX_NAME_LENGTH} printable characters"
        )
    return name


def _read_dpid(text: str) -> int:
    """Decimal, or hexadecimal in the forms that Open vSwitch and Mininet print."""
    digits, dpid = text.strip().lower().removesuffix(".0"), 0
    if re.fullmatch(r"(?!0.{15}$)[0-9]{1,20}", digits):
        dpid = int(digits)
    elif re.fullmatch(r"0x[0-9a-f]{1,16}|[0-9a-f]{16}|([0-9a-f]{2}:){7}[0-9a-f]{2}", digits):
        dpid = int(digits.replace(":", ""), 16)
    if not 0 < dpid < 2**64:
        raise InputError(
            f"{quoted(text)} is not a number from 1 to 2⁶⁴−1; write it like 26 or 0x1a"
        )
    return dpid


def _read_ip(text: str) -> str:
    try:
        address = IPv4Address(text.strip())
    except ValueError:
        hint = ", without a prefix length" if "/" in text else ""
        raise InputError(f"{quoted(text)} is not an IPv4 address like 10.0.0.1{hint}") from None
    if str(address) == in_band.ADDRESS:
        raise InputError(f"{address} is reserved: hosts reach the controller there")
    if address.is_multicast or address.is_loopback or address.is_reserved or not address.packed[0]:
        raise InputError(f"{address} cannot be the address of a host")
    return str(address)


def _read_mac(text: str) -> str:
    if not _MAC.fullmatch(text.strip().lower()):
        raise InputError(f"{quoted(text)} is not a MAC address like 02:00:00:00:00:01")
    octets = bytes.fromhex(re.sub("[:.-]", "", text.strip()))
    if octets[0] & 1 or not any(octets):
        raise InputError(f"{octets.hex(':')} is a group address or zero, which no host can have")
    return octets.hex(":")


def _read_queues(text: str) -> tuple[int, ...]:
    words = text.split()
    if not 1 <= len(words) <= MAX_QUEUES:
        raise InputError(f"give from 1 to {MAX_QUEUES} queue ids, like [7, 6, 5, 4]")
    ids = tuple(numbers.read_count(word, 0, _MAX_QUEUE_ID) for word in words)
    if 0 in ids:
        raise InputError(
            "queue 0 is where a switch puts best effort; list only the channels' queues"
        )
    if twice := [queue for queue in ids if ids.count(queue) > 1]:
        raise InputError(f"queue {twice[0]} is listed twice")
    return ids


def _read_discipline(text: str) -> str:
    name = text.strip().lower()
    if name not in get_args(DisciplineName):
        raise InputError(f"{quoted(text)} is not one of {', '.join(get_args(DisciplineName))}")
    return name


def _read_version(text: str) -> int:
    if text != str(VERSION):
        raise InputError(f"this rtchan reads version {VERSION}, not {quoted(text)}")
    return VERSION


def _quantity(
    read: Callable[[str], int], show: Callable[..., str], example: str, least: int, most: int
) -> Kind:
    """The kind of a number with a unit, which must be from `least` to `most`."""

    def read_within(text: str) -> int:
        value = read(text)
        if not least <= value <= most:
            raise InputError(f"{quoted(text)} is not from {show(least)} to {show(most)}")
        return value

    with_unit = {"type": "string", "pattern": r"^\s*\+?[0-9.,].*[^0-9.,\s]\s*$"}
    forms = [with_unit] if least else [with_unit, {"enum": [0, "0"]}]
    return Kind(read_within, partial(show, exact=True), {"anyOf": forms, "examples": [example]})


def _degrees(most: int) -> Kind:
    def read(text: str) -> float:
        with suppress(ValueError):
            if abs(degrees := float(text.replace(",", "."))) <= most:
                return degrees
        raise InputError(f"{quoted(text)} is not a number of degrees from -{most} to {most}")

    return Kind(read, float, {"type": "number", "minimum": -most, "maximum": most})


_rate = partial(_quantity, numbers.read_rate, quantity.format_rate, most=quantity.MAX_RATE_BPS)
_size = partial(_quantity, numbers.read_size, quantity.format_size, most=quantity.MAX_SIZE_BYTES)
_time = partial(_quantity, numbers.read_duration, quantity.format_duration, most=_MAX_DELAY_NS)

NAME = Kind(read_name, str, {"type": ["string", "number", "boolean"]})
PORT_NUMBER = Kind(
    partial(numbers.read_count, least=0, most=MAX_PORT_NUMBER),
    int,
    {"type": "integer", "minimum": 0, "maximum": MAX_PORT_NUMBER},
)
_DPID = Kind(
    _read_dpid,
    lambda dpid: dpid if dpid < 2**32 else f"{dpid:#018x}",
    {"type": ["integer", "string"], "minimum": 1},
)
_QUEUES = Kind(
    _read_queues,
    list,
    {
        "type": "array",
        "items": {"type": "integer", "minimum": 1, "maximum": _MAX_QUEUE_ID},
        "minItems": 1,
        "maxItems": MAX_QUEUES,
        "uniqueItems": True,
        "examples": [[7, 6, 5, 4]],
    },
    is_list=True,
)
_DISCIPLINE = Kind(_read_discipline, str, {"enum": list(get_args(DisciplineName))})

NETWORK_FIELDS = {
    "version": Field("version", Kind(_read_version, int, {"const": VERSION}), "Of this format."),
    "name": Field("name", NAME, "The network's name; that of its file by default."),
    "discipline": Field("discipline", _DISCIPLINE, "How ports schedule packets."),
    "max_frame": Field("max_frame_bytes", _size("1514B", 1, most=10**7), "The largest frame."),
    "control_rate": Field(
        "control_rate_bps", _rate("1Mbps", 0), "Kept on every switch port for the controller."
    ),
}
LINK_FIELDS = {
    "rate": Field("rate_bps", _rate("1Gbps", MIN_LINK_RATE_BPS), "The rate of each direction."),
    "delay": Field("delay_ns", _time("2ms", 0), "The propagation delay, one way."),
}
SWITCH_FIELDS = {
    "latency": Field("latency_ns", _time("500us", 0), "The time that forwarding takes."),
    "meter_tick": Field("meter_tick_ns", _time("1ms", 0), "The refill step of its meters."),
    "queues": Field("queues", _QUEUES, "Its queue ids for channels, in its order of service."),
    "buffer": Field("buffer_bytes", _size("1MB", 1), "On edd and rate: each port's buffer."),
    "packet_time": Field("packet_time_ns", _time("5us", 0), "On edd: processor time a packet."),
    "lag_size": Field("lag_bytes", _size("1514B", 0), "On rate: the error term C."),
    "lag_time": Field("lag_ns", _time("12us", 0), "On rate: the error term D."),
}
ONE_SWITCH_FIELDS = {
    "dpid": Field("dpid", _DPID, "The OpenFlow datapath id."),
    "latitude": Field("latitude", _degrees(90), "Degrees north, for pictures."),
    "longitude": Field("longitude", _degrees(180), "Degrees east, for pictures."),
    **SWITCH_FIELDS,
}
HOST_FIELDS = {
    "ip": Field("ip", Kind(_read_ip, str, {"type": "string"}), "By default 10.0.0.N, in order."),
    "mac": Field("mac", Kind(_read_mac, str, {"type": "string"}), "By default N, in order."),
}
CLASS_FIELDS = {
    "budget": Field(
        "budget_ns", _time("0.5ms", 1), "The longest wait here; by default rtchan finds it."
    ),
    "buffer": Field("buffer_bytes", _size("128kB", 1), "The queue's size; no limit by default."),
}
