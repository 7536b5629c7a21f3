"""Tokens, and the limits on hosts."""

from typing import Annotated, Literal, cast

from pydantic import Field

from rtchan.api.access import ANYONE, EVERY_HOST, OBSERVERS, OPERATORS, Caller, quota_of
from rtchan.api.inputs import Arguments, Duration, HostName, HostNames, Name, Rate
from rtchan.api.operation import Call, operation
from rtchan.model.errors import InputError
from rtchan.protocol.routes import MAX_QUOTA_CHANNELS
from rtchan.protocol.shapes import IdentityJson, LimitJson, NewTokenJson


class Quota(Arguments):
    """The most that a tenant or a host may reserve."""

    max_rate_bps: Rate | None = Field(None, description="Of all channels and bookings together.")
    max_channels: Annotated[int, Field(ge=0, le=MAX_QUOTA_CHANNELS)] | None = None
    horizon_ns: Duration | None = Field(None, description="How far ahead a booking may start.")


class OneToken(Arguments):
    """A token, given by its name."""

    name: Annotated[Name, Field(examples=["video"])]


class NewToken(Quota, OneToken):
    """The token to make. Only a tenant has hosts and a quota."""

    role: Literal["operator", "read-only", "tenant"]
    hosts: HostNames = Field([])


class NewLimit(Quota):
    """A host's limits. With no value at all, they are lifted."""

    host: Annotated[HostName, Field(description="`*` gives the values for all that set none.")]
    accept_from: HostNames | None = None


@operation("identity", ANYONE)
def show_identity(call: Call, arguments: Arguments) -> IdentityJson:
    """Show who is asking, and their quota."""
    return call.caller.identity()


@operation("tokens", OPERATORS)
def list_tokens(call: Call, arguments: Arguments) -> list[IdentityJson]:
    """List the tokens that have been made."""
    return [caller.identity() for caller in call.access.tokens()]


@operation("create_token", OPERATORS, status=201)
def create_token(call: Call, arguments: NewToken) -> NewTokenJson:
    """Make a token."""
    name, quota = arguments.name, quota_of(arguments.model_dump())
    if not name.isprintable() or "/" in name or not name.strip(". "):
        raise InputError("a token's name must be printable text, without a slash")
    if arguments.role == "tenant" and not arguments.hosts:
        raise InputError("a tenant needs the hosts that it acts for")
    if arguments.role != "tenant" and (arguments.hosts or quota):
        raise InputError("only a tenant has hosts and a quota")
    hosts = frozenset(call.controller.host(host).name for host in arguments.hosts)
    caller = Caller(name, arguments.role, hosts, quota)
    return cast(NewTokenJson, {**caller.identity(), "token": call.access.create_token(caller)})


@operation("revoke_token", OPERATORS)
def revoke_token(call: Call, arguments: OneToken) -> IdentityJson:
    """Revoke a token. The channels that it asked for stay."""
    return call.access.revoke_token(arguments.name).identity()


@operation("limits", OBSERVERS)
def list_limits(call: Call, arguments: Arguments) -> list[LimitJson]:
    """List the limits that are set on hosts."""
    return call.access.limits()


@operation("set_limit", OPERATORS)
def set_limit(call: Call, arguments: NewLimit) -> LimitJson:
    """Replace a host's limits. Channels that exist are not touched."""
    host = arguments.host
    if host not in (EVERY_HOST, *(known["host"] for known in call.access.limits())):
        host = call.controller.host(host).name
    limit = cast(LimitJson, {"host": host, **quota_of(arguments.model_dump())})
    if arguments.accept_from is not None:
        limit["accept_from"] = sorted({call.controller.host(h).name for h in arguments.accept_from})
    call.access.set_limit(limit)
    return limit
