"""The quotas that a request or a change falls under: the caller's, and a way back's host's."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial

from rtchan.api.operation import Call
from rtchan.model.channel import Channel
from rtchan.model.request import Amendment, Request
from rtchan.service.quota import Allowance, Quota, already_admitted
from rtchan.service.steps import Decision


def request_within_quotas(
    call: Call, request: Request, ask: Callable[[Request], Decision]
) -> Decision:
    """Refuse a new request that is over a quota, or else have `ask` decide it."""
    far_host = _limited_far_host(call, request)
    if not (call.caller.quota or far_host):
        return ask(request)
    dry_run: Callable[[Request], Decision] = partial(call.controller.request, dry_run=True)
    with _turns(call, far_host):
        if channel := already_admitted(request, call.controller.channels(request.source)):
            return Decision(channel)
        if far_host:
            decide = partial(_far_allowance(call, far_host).decide, is_for_way_back=True)
            ask = partial(decide, ask=ask, dry_run=dry_run)
            dry_run = partial(decide, ask=dry_run, dry_run=dry_run)
        return _own_allowance(call).decide(request, ask, dry_run)


def modify_within_quotas(
    call: Call, channel: Channel, amendment: Amendment, ask: Callable[[], Decision]
) -> Decision:
    """Refuse a change that is over a quota, or else have `ask` decide it."""
    rate_bps, return_bps = amendment.rate_bps, amendment.return_rate_bps
    far_host = _limited_far_host(call, channel.request)
    with _turns(call, far_host):
        wanted = [(_own_allowance(call, channel), max(rate_bps or 0, return_bps or 0))]
        if far_host and channel.way_back:
            following_bps = 0 if channel.request.return_rate_bps else rate_bps or 0
            back = call.controller.channel(channel.way_back)
            wanted.append((_far_allowance(call, far_host, back), return_bps or following_bps))
        for allowance, wanted_bps in wanted:
            if refusal := allowance.refusal(wanted_bps, amendment.start_ns):
                return Decision(refusal)
        decision = ask()
    for allowance, _ in wanted:
        decision = allowance.with_usable_advice(decision)
    return decision


def _limited_far_host(call: Call, request: Request) -> str | None:
    """The host that sends on the request's way back, if there is one and it has a quota."""
    host = request.destinations[0].host
    return host if request.two_way and call.access.host(host).quota else None


def _turns(call: Call, far_host: str | None) -> AbstractContextManager[None]:
    """A host's quota is used by its own requests and by others' ways back, so those take turns."""
    caller = call.caller
    own_host = caller.name if caller.role == "host" and caller.quota else None
    return call.access.turns(filter(None, (own_host, far_host)))


def _own_allowance(call: Call, changed: Channel | None = None) -> Allowance:
    """What is left of the caller's quota. A way back counts for its host, but for no tenant."""
    caller, controller = call.caller, call.controller
    held = (
        channel
        for host in (caller.hosts if caller.quota else ())
        for channel in controller.channels(host)
        if caller.role == "host" or not channel.way_back_of
    )
    return Allowance(Quota(caller.name, **caller.quota), held, controller.now_ns(), changed)


def _far_allowance(call: Call, host: str, changed: Channel | None = None) -> Allowance:
    quota = Quota(f"on the way back, {host}", **call.access.host(host).quota)
    return Allowance(quota, call.controller.channels(host), call.controller.now_ns(), changed)
