"""Routers to several hosts.

Each surveys the ports into a graph, builds a tree there, establishes it with the traffic that
each port would really see, and chooses its classes.

The sections of Widyono's report are in these files:

- 2.1, the traffic terms: model/traffic.py.
- 2.4 and 2.5, saturation tests and relaxation: admission/edd/discipline.py. Partial success is in
  proposal.py.
- 4.1, the network: graph.py. 4.4, cost: cost.py. 4.5, delay: survey.py and establish.py.
- 5.1 and 5.2, the algorithms: widyono.py, with paths.py, clusters.py and merge.py.
- 6, the evaluation: reproduce/widyono.py.
- 8, the tightest destination first: default.py and steiner.py.

docs/papers.md has the main departures from the paper. These are the others:

- Two switches may have several links.
- The cost function has no units in the paper. Here ψ is the port's buffers, less what each channel
  there can send within its delay. The terms `hop` and `delay` are added, so that settings can state
  the paper's constant and bandwidth-only costs.
- Ties in a constant cost go by the ports' names, so that it keeps to one tree as 6.4.1 expects.
- Dijkstra's search replaces Floyd and Warshall's. It gives the same costs without cubic time.
- Clusters measure distance in links, so that their settings mean the same under any cost and load.
- The constrained Bellman-Ford search also keeps the limit on jitter, and its work is bounded.
- The paper's arbitrary order of destinations is the order in which they were given.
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
