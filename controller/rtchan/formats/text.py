"""From a file, however it was saved, to its text."""

import codecs
import sys
from os import PathLike, fspath

from rtchan.model.errors import InputError
from rtchan.model.quantity import format_size

FilePath = str | PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's mark, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
_WIDE_SPACES = "\u00a0\u2007\u2009\u202f\u3000"


def origin_of(path: FilePath) -> str:
    """What messages call the file."""
    return "standard input" if fspath(path) == "-" else fspath(path)


def read_bytes(path: FilePath, limit_bytes: int) -> bytes:
    """The file, or standard input for `-`. Never reads far past the limit."""
    try:
        if fspath(path) == "-":
            content = sys.stdin.buffer.read(limit_bytes + 1)
        else:
            with open(path, "rb") as file:
                content = file.read(limit_bytes + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {origin_of(path)}: {cause}") from None
    if len(content) > limit_bytes:
        raise InputError(f"{origin_of(path)} is over the limit of {format_size(limit_bytes)}")
    return content


def decode(content: bytes, origin: str) -> str:
    r"""Text with plain spaces and line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252.

    >>> decode("250\xa0µs\r\n".encode("cp1252"), "a.csv")
    '250 µs\n'
    """
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
        if "\0" not in text:
            return tidy(text)
    raise InputError(f"{origin} is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def tidy(text: str) -> str:
    """Plain spaces and line ends, and none of the invisible marks that copying leaves behind."""
    if not text.isascii():
        for mark in _INVISIBLE:
            text = text.replace(mark, "")
        for space in _WIDE_SPACES:
            text = text.replace(space, " ")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encodings(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return (encoding,)
    even, odd = content[:200:2], content[1:200:2]
    if even.count(0) > len(even) // 2:
        return ("utf-16-be",)
    if odd.count(0) > len(odd) // 2:
        return ("utf-16-le",)
    return ("utf-8", "cp1252")
