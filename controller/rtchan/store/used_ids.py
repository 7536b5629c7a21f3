"""Records which channel numbers may have been given out, in a file apart from the database.

If the database were lost and numbering began again, a program that still holds an old id would
refresh or release somebody else's channel.
"""

import json
import os
import re
from contextlib import suppress
from pathlib import Path

FILE_NAME = "ids.json"
_VERSION = 1
_AHEAD = 1000
"""Numbers are reserved this many at a time, so a recovery skips at most this many."""
_ID = re.compile(rb'"id":"c(\d{1,15})"')
_CHUNK_BYTES = 1 << 22


def first_unused(folder: Path) -> int:
    """The number from which on none has been given out, or 1 if no record can be read."""
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        with open(folder / FILE_NAME, "rb") as file:
            number = json.loads(file.read(1000))["first_unused"]
        if type(number) is int and 0 < number < 2**62:
            return number
    return 1


def reserve_past(folder: Path, number: int) -> int:
    """Record that numbers up to some way past `number` may be in use, and return that mark."""
    draft, mark = folder / f"{FILE_NAME}.new", number + _AHEAD
    with open(draft, "w") as file:
        json.dump({"version": _VERSION, "first_unused": mark}, file)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(folder / FILE_NAME)
    return mark


def salvaged(database: Path) -> int:
    """A number well past every id that can still be read in a damaged database's bytes."""
    highest = 0
    for path in (database, Path(f"{database}-wal")):
        with suppress(OSError), open(path, "rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                highest = max([highest, *map(int, _ID.findall(chunk))])
    return highest + _AHEAD
