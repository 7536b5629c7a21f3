"""The process in which a user's router runs. `process.py` starts it and asks the questions."""

import fcntl
import importlib.util
import json
import os
import random
import signal
import sys
import time
from importlib.machinery import SourceFileLoader
from importlib.metadata import EntryPoint
from typing import Any

from rtchan.routing.own.calling import RouteFunction, call, described
from rtchan.routing.own.question import Answer, Edge, Question, RouteRequest, RouterError

_LIFELINE = 3


def serve() -> None:
    """Load the router that the arguments name, and answer questions until there are no more."""
    origin, seed = sys.argv[1], int(sys.argv[2])
    sys.argv[:] = [origin]
    _end_with_parent()
    questions, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what the router prints must not get into the answers, or into `--json`

    def reply(**fields: Any) -> None:
        print(json.dumps(fields), file=answers, flush=True)

    random.seed(seed)
    try:
        function = _load(origin)
    except BaseException as error:
        reply(error=_failure(error))
        return
    if numpy := sys.modules.get("numpy"):
        numpy.random.seed(seed)
    reply(error="")
    for line in questions:
        began_ns, answer, failure = time.process_time_ns(), Answer(()), ""
        try:
            answer = call(function, _question(line))
        except BaseException as error:
            failure = _failure(error)
        reply(**answer._asdict(), error=failure, processor_ns=time.process_time_ns() - began_ns)


def _end_with_parent() -> None:
    """Have the kernel end this process group once the parent has gone, even if the router hangs.

    The parent never writes to the lifeline, so that pipe raises SIGIO only when it is closed.
    """
    signal.signal(signal.SIGIO, signal.SIG_DFL)
    fcntl.fcntl(_LIFELINE, fcntl.F_SETOWN, -os.getpgrp())
    fcntl.fcntl(_LIFELINE, fcntl.F_SETFL, os.O_ASYNC | os.O_NONBLOCK)
    try:
        os.read(_LIFELINE, 1)
    except BlockingIOError:
        return
    sys.exit()  # it had gone already


def _load(origin: str) -> RouteFunction:
    """The function that an entry point names, or the one called `route` in a file or module."""
    if os.path.isabs(origin):
        sys.path.append(os.path.dirname(origin))  # it may import the files beside it
        loader = SourceFileLoader("rtchan_own_router", origin)
        spec = importlib.util.spec_from_loader(loader.name, loader)
        assert spec
        found = sys.modules[loader.name] = importlib.util.module_from_spec(spec)
        # Cached bytecode would hide an edit that keeps the file's size, within one second.
        exec(loader.source_to_code(loader.get_data(origin), origin), vars(found))
    else:
        found = EntryPoint("router", origin, "").load()
    function: RouteFunction | None = found if callable(found) else getattr(found, "route", None)
    if not callable(function):
        raise RouterError("has no function route(graph, request)")
    return function


def _question(line: str) -> Question:
    (source, destinations, *numbers), switches, hosts, edges = json.loads(line)
    request = RouteRequest(source, tuple(destinations), *numbers)
    return Question(request, switches, hosts, [Edge(*edge) for edge in edges])


def _failure(error: BaseException) -> str:
    return str(error) if isinstance(error, RouterError) else f"raised {described(error)}"
