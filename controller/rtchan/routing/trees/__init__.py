"""Routers to several hosts.

Each surveys the ports into a graph, builds a tree there, establishes it with the traffic that
each port would really see, and chooses its classes.
"""

from collections.abc import Mapping

from rtchan.admission.ledger import Ledger
from rtchan.routing.router import Router
from rtchan.routing.settings import TreeSettings, read_settings
from rtchan.routing.trees import default, widyono


def make(name: str, ledger: Ledger, settings: Mapping[str, str]) -> Router:
    """Make a router to several hosts. `name` is `default` or one of Widyono's eight."""
    own = read_settings(TreeSettings, settings)
    if name == "default":
        return default.make(ledger, own)
    return widyono.make(name, ledger, own)
