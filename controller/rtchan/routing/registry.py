"""The built-in routers, by name. Users' own are listed by `rtchan.plugins`.

Commands on hosts read this module to check a name, so it must stay quick to import. That is why
each router is listed with a function that imports it, which runs when the router is first used.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from rtchan.model.errors import InputError, did_you_mean, quoted

if TYPE_CHECKING:
    from rtchan.admission.ledger import Ledger
    from rtchan.routing.router import Router, RouterFactory


class Registration(NamedTuple):
    """A router's name and what it serves: one host, trees, or both.

    Each of the two functions imports a router's code and returns its factory.
    """

    name: str
    to_one_host: Callable[[], RouterFactory] | None = None
    """If this is None, a route to one host is found as a tree with one destination."""
    to_tree: Callable[[], RouterFactory] | None = None
    """If this is None, the router cannot be asked for a tree."""


def _default() -> RouterFactory:
    from rtchan.routing.default.router import make

    return make


def _flooding() -> RouterFactory:
    from rtchan.routing.flooding import make

    return make


def _spf() -> RouterFactory:
    from rtchan.routing.spf import make

    return make


def _tickets() -> RouterFactory:
    from rtchan.routing.tickets import make

    return make


def _planes() -> RouterFactory:
    from rtchan.routing.planes import make

    return make


def _trees(name: str) -> RouterFactory:
    from rtchan.routing.trees import make

    return partial(make, name)


_WIDYONO = ("uip", "umic", "uao", "uhao", "cip", "cmic", "cao", "chao")

_REGISTRATIONS = (
    Registration("default", to_one_host=_default, to_tree=partial(_trees, "default")),
    Registration("flooding", to_one_host=_flooding),
    Registration("spf", to_one_host=_spf),
    Registration("tickets", to_one_host=_tickets),
    Registration("planes", to_one_host=_planes),
    *(Registration(name, to_tree=partial(_trees, name)) for name in _WIDYONO),
)
_BY_NAME = {each.name: each for each in _REGISTRATIONS}

ROUTERS = tuple(_BY_NAME)
"""Every name, in the order in which help and messages list them."""
UNICAST_ROUTERS = tuple(each.name for each in _REGISTRATIONS if not each.to_tree)
"""The routers that cannot build a tree."""
TREE_ROUTERS = tuple(each.name for each in _REGISTRATIONS if not each.to_one_host)
"""The routers that only build trees. The default router does both, and is in neither list."""


def is_installed(name: str, own: Collection[str] = ()) -> bool:
    """Whether there is such a router, built in or among the user's `own`.

    A stored channel may name one that has been removed.
    """
    return name in _BY_NAME or name in own


def is_router_name(text: str) -> bool:
    """Whether a request could name a router so. No such name can be taken for a path."""
    return bool(re.fullmatch(r"[a-z0-9_][a-z0-9_-]{0,63}", text))


def check_installed(name: str, own: Collection[str] = ()) -> None:
    """Raise InputError unless there is such a router."""
    if is_installed(name, own):
        return
    known = (*ROUTERS, *own)
    hint = did_you_mean(name, known) or f"; choose from {', '.join(known)}"
    if is_router_file(name):
        hint = "; a request only names a router, and no file is loaded for it"
    raise InputError(f"there is no router {quoted(name)}{hint}")


def is_router_file(text: str) -> bool:
    """Whether `text` is meant as the path of a file, and not as a name."""
    return "/" in text or text.lower().endswith(".py")


def check_router(name: str, is_multicast: bool, own: Collection[str] = ()) -> None:
    """Raise InputError unless the router is installed and can serve such a request.

    A `Request` does not check this itself, because a stored one must open whatever it names.
    """
    check_installed(name, own)
    if is_multicast and name in UNICAST_ROUTERS:
        choices = ", ".join(each for each in (*ROUTERS, *own) if each not in UNICAST_ROUTERS)
        raise InputError(
            f"the router {name} finds routes to one host; for a tree choose from {choices}"
        )


def make_router(name: str, to_many: bool, ledger: Ledger, settings: Mapping[str, str]) -> Router:
    """Make the named router for queries with one destination, or with several if `to_many`.

    Raises InputError if `check_router` does, or if one of the router's own settings is bad.
    """
    check_router(name, to_many)
    _, to_one_host, to_tree = _BY_NAME[name]
    load = to_tree if to_many else to_one_host or to_tree
    assert load, f"the router {name} is registered without a factory"
    return load()(ledger, settings)
