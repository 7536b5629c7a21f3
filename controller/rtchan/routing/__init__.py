"""Routers: each proposes hops, and admission decides.

`router.py` defines what a router is given and returns, and `registry.py` lists the routers.
"""

from collections.abc import Mapping

from rtchan.routing.registry import make_router

__all__ = ["check_settings", "make_router"]


def check_settings(texts: Mapping[str, str]) -> None:
    """Raise InputError for a setting's name or value that no router takes."""
    # Commands on hosts import this package for the registry, and have no use for settings.
    from rtchan.routing.settings import check_settings as check

    check(texts)
