"""Which of users' routers there are, by name. Nothing is imported to find that out.

Only whoever starts rtchan adds to them: by installing a package, by the controller's setting, or by
a file on the command line. A request can only pick one of the names.
"""

import logging
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from rtchan.model.errors import InputError, quoted
from rtchan.plugins.process import RouterProcesses
from rtchan.routing.own.question import RouterError
from rtchan.routing.registry import ROUTERS, is_router_name

ENTRY_POINTS = "rtchan.routers"

Catalog = dict[str, RouterProcesses]

_log = logging.getLogger("rtchan")


def installed_routers(files: Iterable[str] = ()) -> Catalog:
    """The routers of installed packages, and those in `files`, which are named after the file.

    One that cannot have its name is left out with a warning, and so is a file that is missing. So
    no plug-in keeps a controller from starting and looking after the channels that it has.
    """
    from importlib.metadata import entry_points

    found = []
    try:
        found += [(each.name.lower(), each.value) for each in entry_points(group=ENTRY_POINTS)]
    except Exception as error:  # any package's faulty metadata ends the whole listing
        _log.warning("warning: the installed routers cannot be listed: %r", error)
    found += [(Path(file).stem.lower(), os.path.abspath(file)) for file in files]
    found = sorted(set(found))
    claims = Counter(name for name, _ in found)
    catalog = {}
    for name, origin in found:
        if name in ROUTERS:
            fault = "a built-in router has that name"
        elif not is_router_name(name):
            fault = "a name has up to 64 letters, digits, dashes and underscores"
        elif claims[name] > 1:
            fault = "several routers have that name"
        elif os.path.isabs(origin) and not os.path.isfile(origin):
            fault = "there is no such file"
        else:
            catalog[name] = RouterProcesses(origin)
            continue
        _log.warning("warning: the router %s of %s is left out: %s", quoted(name), origin, fault)
    return catalog


def add_file(catalog: Catalog, file: str) -> str:
    """Add the router in `file`, and return its name: the file's, or its path if that is taken."""
    if not os.path.isfile(file):
        raise InputError(f"there is no file {quoted(file, 200)} with a router")
    origin = os.path.realpath(file)
    for name, router in catalog.items():
        if router.origin == origin:
            return name
    name = Path(file).stem.lower()
    if name in ROUTERS or name in catalog or not is_router_name(name):
        name = file
    catalog[name] = RouterProcesses(origin)
    return name


def check_loads(catalog: Catalog, name: str) -> None:
    """Raise InputError if `name` is a user's router that cannot be loaded."""
    try:
        if name in catalog:
            catalog[name].start()
    except RouterError as error:
        raise InputError(f"the router {name} {error}") from None


@contextmanager
def stopping(catalog: Mapping[str, RouterProcesses]) -> Iterator[None]:
    """End the routers' processes when the `with` block ends."""
    try:
        yield
    finally:
        for router in catalog.values():
            router.stop()
