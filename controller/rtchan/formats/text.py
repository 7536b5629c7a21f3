"""From a file, however it was saved, to its text, and from text to a file."""

import codecs
import errno
import os
import re
import stat
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress

from rtchan.model.errors import InputError
from rtchan.model.quantity import format_size

FilePath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's mark, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_MAX_STRAY_BYTES = 10_000
_OTHER_ALPHABET = re.compile(rb"[\xc0-\xff]{4}")
"""No western word has four accented letters in a row, so this is another code page."""
_WIDE_SPACES = "\u00a0\u2007\u2009\u202f\u3000"


def origin_of(path: FilePath) -> str:
    """What messages call the file."""
    return "standard input" if os.fspath(path) == "-" else os.fspath(path)


def read_bytes(path: FilePath, limit_bytes: int) -> bytes:
    """Read a file, or standard input for `-`.

    One that is over the limit is refused, without reading far past the limit.
    """
    try:
        if os.fspath(path) == "-":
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


def check_writable(path: FilePath) -> None:
    """Raise what `write_text` would, before the work whose result goes there."""
    name = os.fspath(path)
    if name == "-":
        return
    try:
        if not os.path.basename(name) or os.path.isdir(name):
            raise OSError(errno.EISDIR, "it is a folder" if name else "its name is empty")
        with suppress(FileNotFoundError):
            is_file = stat.S_ISREG(os.stat(name).st_mode)
            if not os.access(name, os.W_OK):
                raise OSError(errno.EACCES, os.strerror(errno.EACCES))
            if not is_file:  # a device or a pipe, which needs no draft beside it
                return
        tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(name))).close()
    except OSError as error:
        raise InputError(f"cannot write {name or 'the file'}: {error.strerror}") from None


def write_text(path: FilePath, text: str) -> None:
    """Write a file as UTF-8, or standard output for `-`.

    A failure leaves an earlier file as it was.
    """
    write_together({os.fspath(path): text})


def write_together(texts: Mapping[str, str]) -> None:
    """Write each text to its path, as `write_text` does. If one fails, no file is changed.

    Drafts are written first, then devices and pipes, which cannot be undone. Last the drafts take
    the files' places, and each earlier file is kept until the last draft is in.
    """
    targets = {
        path: os.path.realpath(path)
        for path in texts
        if path != "-" and (os.path.isfile(path) or not os.path.exists(path))
    }
    suffix = f".{os.getpid()}.part"
    with ExitStack() as tidy_up, ExitStack() as undo:
        for path, target in targets.items():
            with _writing(path), open(target + suffix, "x", encoding="utf-8", newline="") as file:
                tidy_up.callback(_remove, target + suffix)
                file.write(texts[path])
                if os.path.exists(target):
                    os.chmod(target + suffix, os.stat(target).st_mode)
        for path in (each for each in texts if each not in targets):
            if path == "-":
                sys.stdout.flush()
                sys.stdout.buffer.write(texts[path].encode())
                sys.stdout.buffer.flush()
                continue
            with _writing(path), open(path, "w", encoding="utf-8", newline="") as file:
                file.write(texts[path])
        for number, (path, target) in enumerate(targets.items(), 1):
            with _writing(path):
                if not os.path.exists(target):
                    undo.callback(_remove, target)
                elif number < len(targets):
                    os.replace(target, earlier := f"{target}.{os.getpid()}.old")
                    undo.callback(os.replace, earlier, target)
                    tidy_up.callback(_remove, earlier)
                os.replace(target + suffix, target)
        undo.pop_all()


@contextmanager
def _writing(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _remove(path: str) -> None:
    with suppress(OSError):
        os.remove(path)


def decode(content: bytes, origin: str) -> str:
    r"""Text with plain spaces and line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252.

    >>> decode("250\xa0µs\r\n".encode("cp1252"), "a.csv")
    '250 µs\n'
    """
    text = _decoded(content)
    if text is not None:
        text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if text is None or "\0" in text:
        raise InputError(f"{origin} is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
    return tidy(text)


def tidy(text: str) -> str:
    """Make spaces and line ends plain, and remove the invisible marks that copying leaves."""
    if not text.isascii():
        for mark in _INVISIBLE:
            text = text.replace(mark, "")
        for space in _WIDE_SPACES:
            text = text.replace(space, " ")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(content: bytes) -> str | None:
    """The text in the encoding that fits best, or None if the content fits none."""
    encodings = _encodings(content)
    for encoding in encodings:
        with suppress(UnicodeError, LookupError):
            return content.decode(encoding)
    if encodings[0] != "utf-8" or b"\0" in content:
        return None
    high_bytes = len(content) - len(content.translate(None, bytes(range(128, 256))))
    stray_bytes = len(content) - len(content.decode(errors="ignore").encode())
    if stray_bytes <= min(high_bytes // 2, _MAX_STRAY_BYTES):  # UTF-8, edited as Windows-1252
        return _STRAY_BYTE.sub(
            lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", "replace"),
            content.decode(errors="surrogateescape"),
        )
    with suppress(UnicodeError):
        return None if _OTHER_ALPHABET.search(content) else content.decode("cp1252")
    return None


def _encodings(content: bytes) -> tuple[str, ...]:
    """The encodings to try, judged by a byte order mark, zero bytes, or an XML declaration."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return (encoding,)
    even, odd = content[:200:2], content[1:200:2]
    if even.count(0) > len(even) // 2:
        return ("utf-16-be",)
    if odd.count(0) > len(odd) // 2:
        return ("utf-16-le",)
    declared = re.match(rb"\s*<\?xml[^>]{1,40}encoding=.([\w-]{1,20})", content)
    return ("utf-8", *([declared[1].decode()] if declared else []))
