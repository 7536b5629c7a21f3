"""The networks that a name such as `ring:5` stands for."""

import re
from itertools import product
from typing import Any

from rtchan.formats.network.fields import MAX_SWITCHES
from rtchan.model.errors import InputError, quoted

EXAMPLES = {
    "line": "line:3",
    "ring": "ring:5",
    "mesh": "mesh:5x5",
    "torus": "torus:5x5",
    "fattree": "fattree:4",
}
MAX_FAT_TREE = 40
"""The most ports on a fat tree's switches. Its 48,000 links are just within a network's limit."""

_Document = dict[str, Any]


def builtin_document(name: str) -> _Document | None:
    """The network file that the name stands for, or None if it is of no built-in family."""
    family, _, size = name.strip().lower().partition(":")
    if family not in EXAMPLES:
        return None
    found = re.fullmatch(r"([0-9]{1,9})(?:[x×]([0-9]{1,9}))?", size)
    if not found or bool(found[2]) != ("x" in EXAMPLES[family]):
        raise InputError(f"the network {quoted(name)} needs a size, like {EXAMPLES[family]}")
    columns, rows = int(found[2] or found[1]), int(found[1]) if found[2] else 1
    if family == "fattree":
        if columns % 2 or not 2 <= columns <= MAX_FAT_TREE:
            raise InputError(
                f"a fat tree's switches have an even number of ports, 2 to {MAX_FAT_TREE}"
            )
        document = _fat_tree(columns)
    elif 1 <= rows * columns <= MAX_SWITCHES:
        document = _grid(rows, columns, wraps=family in ("ring", "torus"))
    else:
        raise InputError(f"the network {quoted(name)} needs from 1 to {MAX_SWITCHES:,} switches")
    return {"name": f"{family}:{size}", **document}


def _grid(rows: int, columns: int, wraps: bool) -> _Document:
    """A grid of switches, numbered row by row, with a host on each.

    `wraps` joins its opposite edges. A side of two is not wrapped, as that would double its link.
    """

    def switch(row: int, column: int) -> str:
        return f"s{row % rows * columns + column % columns + 1}"

    hosts, switches = _names("h", rows * columns), _names("s", rows * columns)
    links = list(zip(hosts, switches, strict=True))
    for row, column in product(range(rows), range(columns)):
        if column + 1 < columns or (wraps and columns > 2):
            links.append((switch(row, column), switch(row, column + 1)))
        if row + 1 < rows or (wraps and rows > 2):
            links.append((switch(row, column), switch(row + 1, column)))
    return {"switches": switches, "hosts": hosts, "links": links}


def _fat_tree(ports: int) -> _Document:
    """Al-Fares, Loukissas and Vahdat's: edge, aggregation and core switches, in `ports` pods."""
    half = ports // 2
    hosts, core = _names("h", ports * half * half), _names("c", half * half)
    edge, aggregation = _names("e", ports * half), _names("a", ports * half)
    links = [(host, edge[index // half]) for index, host in enumerate(hosts)]
    for pod, low, high in product(range(ports), range(half), range(half)):
        links.append((edge[pod * half + low], aggregation[pod * half + high]))
        links.append((aggregation[pod * half + low], core[low * half + high]))
    return {"switches": edge + aggregation + core, "hosts": hosts, "links": links}


def _names(letter: str, count: int) -> list[str]:
    return [f"{letter}{number}" for number in range(1, count + 1)]
