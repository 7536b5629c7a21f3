"""What an operation is. Declaring one gives it in-band and HTTP service, and its OpenAPI entry."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, get_args, get_type_hints

from rtchan.api.access import Access, Caller, Role
from rtchan.api.inputs import Arguments
from rtchan.api.usage import Usage
from rtchan.live.controller import Controller
from rtchan.protocol.routes import ROUTES
from rtchan.protocol.shapes import RefusalJson


@dataclass(frozen=True)
class Call:
    """What an operation is given besides its arguments: who is asking, and what it works on."""

    controller: Controller
    access: Access
    usage: Usage
    caller: Caller
    key: str | None
    """Is the same for every retry of this call and for no other, or None if the call has no key."""


@dataclass(frozen=True)
class Operation:
    """One thing that the API can do, with its route, its roles, and the types that it uses."""

    name: str
    method: str
    path: str
    roles: frozenset[Role]
    arguments: type[Arguments]
    result: Any
    may_refuse: bool
    """Whether its result can be a refusal in place of `result`."""
    status: int
    """The HTTP status of a success."""
    description: str
    run: Callable[[Call, Any], Any]

    @property
    def changes(self) -> bool:
        """Whether it may change something, and so takes an idempotency key and needs the leader."""
        return self.method != "GET"


OPERATIONS: dict[str, Operation] = {}

_Run = TypeVar("_Run", bound=Callable[[Call, Any], Any])


def operation(name: str, roles: frozenset[Role], status: int = 200) -> Callable[[_Run], _Run]:
    """Declare the decorated `run(call, arguments)` as the operation `name`, open to `roles`.

    The function's annotations and docstring become its entry in the OpenAPI document.
    """

    def declare(run: _Run) -> _Run:
        hints = get_type_hints(run)
        may_refuse = RefusalJson in get_args(hints["return"])
        result = get_args(hints["return"])[0] if may_refuse else hints["return"]
        method, path = ROUTES[name]
        OPERATIONS[name] = Operation(
            name=name,
            method=method,
            path=path,
            roles=roles,
            arguments=hints["arguments"],
            result=result,
            may_refuse=may_refuse,
            status=status,
            description=inspect.getdoc(run) or "",
            run=run,
        )
        return run

    return declare
