"""Routers to several hosts.

Each surveys the ports into a graph, builds a tree there, establishes it with the traffic that
each port would really see, and chooses its classes.
"""

from collections.abc import Mapping

from rtchan.admission.ledger import Ledger
from rtchan.routing.router import Router
from rtchan.routing.trees import default, widyono
from rtchan.routing.trees.settings import NAMES, read_settings

SETTINGS = NAMES


def make(name: str, ledger: Ledger, settings: Mapping[str, str]) -> Router:
    """`name` is `default` or one of Widyono's eight."""
    if name == "default":
        return default.make(ledger, read_settings(settings))
    return widyono.make(name, ledger, read_settings(settings))
