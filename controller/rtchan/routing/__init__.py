"""Routers: each proposes hops, and admission decides."""

import importlib
from collections.abc import Mapping

from rtchan.admission.ledger import Ledger
from rtchan.model.errors import InputError, did_you_mean, quoted
from rtchan.model.request import TREE_ROUTERS
from rtchan.routing.router import Router, RouterFactory


def make_router(name: str, to_many: bool, ledger: Ledger, settings: Mapping[str, str]) -> Router:
    """A router to one host is the module of its name, with a function `make`."""
    if to_many or name in TREE_ROUTERS:
        from rtchan.routing import trees

        return trees.make(name, ledger, settings)
    make: RouterFactory = importlib.import_module(f"rtchan.routing.{name}").make
    return make(ledger, settings)


def check_settings(settings: Mapping[str, str]) -> None:
    """Raise InputError for a name or a value that no router takes."""
    if not settings:
        return
    from rtchan.routing import settings as unicast
    from rtchan.routing.trees import settings as trees

    known = (*unicast.NAMES, *trees.NAMES)
    for name in settings:
        if name not in known:
            raise InputError(
                f"there is no router setting {quoted(name)}{did_you_mean(name, known)}"
            )
    unicast.check(settings)
    trees.read_settings(settings)
