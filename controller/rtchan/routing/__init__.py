"""Routers: each proposes hops, and admission decides."""

import importlib
from collections.abc import Mapping

from rtchan.admission.ledger import Ledger
from rtchan.model.request import TREE_ROUTERS
from rtchan.routing.router import Router, RouterFactory
from rtchan.routing.settings import check_settings

__all__ = ["check_settings", "make_router"]


def make_router(name: str, to_many: bool, ledger: Ledger, settings: Mapping[str, str]) -> Router:
    """A router to one host is the module of its name, with a function `make`."""
    if to_many or name in TREE_ROUTERS:
        from rtchan.routing import trees

        return trees.make(name, ledger, settings)
    module = "default.router" if name == "default" else name
    make: RouterFactory = importlib.import_module(f"rtchan.routing.{module}").make
    return make(ledger, settings)
