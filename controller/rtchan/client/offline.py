"""The controller's decisions without a controller, from a NetworkX graph or a network file."""

import logging
import os
from collections.abc import Collection, Hashable, Iterable, Mapping
from functools import partial
from typing import Any

import networkx as nx

from rtchan.client.options import option_texts
from rtchan.formats.network import fields
from rtchan.formats.network.files import load_network_before, network_from_document
from rtchan.formats.other_words import meant_by
from rtchan.formats.plan_output import plan_json
from rtchan.formats.requests.header import is_for_notes, notes_remark
from rtchan.formats.requests.options import parse_request
from rtchan.formats.requests.table import read_requests
from rtchan.formats.times import parse_offline_time
from rtchan.model.errors import InputError
from rtchan.model.network import Network
from rtchan.plugins.catalog import check_loads, installed_routers, stopping
from rtchan.routing.own.calling import RouteFunction, in_this_process
from rtchan.routing.own.question import OwnRouter
from rtchan.routing.registry import check_installed, is_installed, is_router_file, is_router_name
from rtchan.service import plan as planning
from rtchan.service.plan import Row
from rtchan.service.policy import Policy, parse_headroom

_GRAPH_KEYS = (*fields.NETWORK_FIELDS, "link", "switch", "classes", "host_classes")

_log = logging.getLogger(__name__)


def plan(
    network: "nx.Graph | str | os.PathLike[str]",
    requests: Iterable[Mapping[str, object]] | str | os.PathLike[str],
    *,
    headroom: str = "0",
    moves: bool = True,
    router: str | RouteFunction = "default",
    router_settings: Mapping[str, object] | None = None,
) -> dict[str, Any]:
    """Decides `requests` in order, and returns what `rtchan plan --json` prints.

    `network` is a graph, a file or a built-in name. `requests` is a table's file, or its rows as
    dictionaries. In a graph, nodes with `host=True` are hosts and the others switches. If no node
    is marked, each is a host with a switch of its own, `s-NODE`, and the edges join the switches.
    Attributes of the graph, its nodes and its edges are read as the keys of a network file.

    `router` serves the rows that name none. It is a name, or a function `route(graph, request)`,
    which is called in this process. `router_settings` is like `{"spf.tries": 2}`.

    >>> asked = {"source": 0, "destination": 2, "rate": "600Mbps", "deadline": "50ms"}
    >>> [entry["status"] for entry in plan(nx.path_graph(3), [asked, asked])["channels"]]
    ['admitted', 'refused']
    """
    if not isinstance(router_settings, Mapping | None):
        raise InputError('router_settings must be a dictionary, like {"spf.tries": 2}')
    installed = installed_routers()
    own: dict[str, OwnRouter] = dict(installed)
    name = _router_name(router, own)
    policy = Policy(
        moves=moves,
        headroom=parse_headroom(str(headroom), "headroom"),
        router_settings={str(key): str(value) for key, value in (router_settings or {}).items()},
        own_routers=own,
    )
    if isinstance(requests, nx.Graph):
        raise InputError("the network comes first, and then the requests")
    if isinstance(network, nx.Graph):
        loaded = _from_graph(network)
    elif isinstance(network, str | os.PathLike):
        loaded = load_network_before(network, requests)
    else:
        raise InputError("the network must be a NetworkX graph, a file or a name like ring:5")
    if isinstance(requests, str | os.PathLike):
        rows = read_requests(requests, loaded, own)
    elif isinstance(requests, Iterable) and not isinstance(requests, Mapping):
        rows = _rows(requests, loaded, own)
    else:
        raise InputError("the requests must be a list of dictionaries, or a table's file")
    with stopping(installed):
        check_loads(installed, name)
        return plan_json(planning.plan(loaded, planning.with_router(rows, name, own), policy), rows)


def _router_name(router: object, own: dict[str, OwnRouter]) -> str:
    """The name by which rows ask for `router`. A function is added to `own` under a free name."""
    if isinstance(router, str):
        if is_router_file(router):
            raise InputError("router: no file is loaded here; import its function, and give that")
        check_installed(router.lower(), own)
        return router.lower()
    if not callable(router):
        raise InputError("the router must be a name, or a function route(graph, request)")
    name = str(getattr(router, "__name__", "")).lower()
    name = name if is_router_name(name) else "own"
    while is_installed(name, own):
        name += "_"
    own[name] = in_this_process(router)
    return name


def _from_graph(graph: Any) -> Network:
    """Make a network from a graph, by way of the document that a network file would hold."""
    if graph.is_directed():
        raise InputError(
            "links are full duplex, so the graph must be undirected; use to_undirected()"
        )
    if len(set(map(str, graph))) < len(graph):
        raise InputError(
            "two of the graph's nodes have the same name once they are written as text"
        )
    marked = any(is_host for _, is_host in graph.nodes(data="host"))

    def end(node: Hashable) -> str:
        return str(node) if marked else f"s-{node}"

    switches, hosts, links = {}, {}, []
    for node, attributes in graph.nodes(data=True):
        if not marked or attributes.get("host"):
            hosts[str(node)] = _known(attributes, fields.HOST_FIELDS)
        if not attributes.get("host"):
            switches[end(node)] = _known(attributes, fields.ONE_SWITCH_FIELDS)
        if not marked:
            links.append({"ends": [str(node), end(node)]})
    for near, far, attributes in graph.edges(data=True):
        links.append({"ends": [end(near), end(far)], **_known(attributes, fields.LINK_FIELDS)})
    _warn_of_other_words(graph)
    links.sort(key=lambda link: hosts.keys().isdisjoint(link["ends"]))  # hosts get the first ports
    document = _known(graph.graph, _GRAPH_KEYS)
    return network_from_document(
        document | {"switches": switches, "hosts": hosts, "links": links}, "graph"
    )


def _warn_of_other_words(graph: Any) -> None:
    """Name the edges' attributes, such as `bandwidth`, whose place a default would take unseen."""
    unread = {
        (str(key), name)
        for _, _, attributes in graph.edges(data=True)
        for key in attributes
        if (name := meant_by(str(key), fields.LINK_FIELDS)) and name not in attributes
    }
    for key, name in sorted(unread):
        _log.warning("warning: the edges' attribute %r is ignored (did you mean %s?)", key, name)


def _known(attributes: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """Keep those attributes that are among `keys` and have a value."""
    return {key: attributes[key] for key in keys if attributes.get(key) not in (None, "")}


def _rows(
    requests: Iterable[Mapping[str, object]], network: Network, own_routers: Collection[str]
) -> list[Row]:
    """Read dictionaries of options as a table's rows. An error names its row."""
    rows: list[Row] = []
    notes: dict[str, object] = {}
    at_ns = 0
    for number, options in enumerate(requests, 1):
        try:
            if not isinstance(options, Mapping):
                raise InputError("a request must be a dictionary of options")
            texts = option_texts(options)
            for key in list(texts):
                if is_for_notes(str(key)):
                    notes[key] = texts.pop(key)
                elif str(key).startswith("#"):
                    del texts[key]
            if str(options.get("destination")) in network.hosts:  # a grid's nodes are tuples
                texts["destination"] = f'"{options["destination"]}"'
            if "source" in texts:
                texts["source"] = str(options["source"])
            before_ns, at = at_ns, texts.pop("at", "")
            at_ns = parse_offline_time(at) if at else at_ns
            if at_ns < before_ns:
                raise InputError("at: it is earlier than in the row before")
            read_start = partial(parse_offline_time, at_ns=at_ns)
            rows.append(Row(parse_request(texts, read_start, own_routers), at_ns))
        except InputError as error:
            raise InputError(f"row {number}: {error}") from None
    if notes:
        _log.warning("note: %s", notes_remark(list(notes)))
    return rows
