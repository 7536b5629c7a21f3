"""Quotas: how much one holder may reserve, and what becomes of a request that asks for more.

A booking counts in full from the moment it is admitted, wherever in time its window lies. A
two-way channel counts once for its owner, at the higher of its two rates. Its way back also counts
for the host that sends on it.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

from rtchan.model.channel import Channel, Refusal, WouldFit
from rtchan.model.errors import InputError
from rtchan.model.quantity import MAX_RATE_BPS, format_duration, format_rate
from rtchan.model.request import Request
from rtchan.model.window import FOREVER
from rtchan.service.steps import Decision


@dataclass(frozen=True)
class Quota:
    """The limits of one holder, such as a token or a host. None means that there is no limit."""

    holder: str
    """The name by which a refusal speaks of the holder."""
    max_rate_bps: int | None = None
    """The most that the rates of all its channels may add up to."""
    max_channels: int | None = None
    horizon_ns: int | None = None
    """How far ahead a booking may start."""


class Allowance:
    """What is left of a quota, at one moment, for one new channel or for a change to one."""

    def __init__(
        self, quota: Quota, held: Iterable[Channel], now_ns: int, changed: Channel | None = None
    ) -> None:
        """`held` are the holder's channels. `changed` is the channel to be modified, if any."""
        self._quota, self._now_ns = quota, now_ns
        self._is_new = changed is None
        self._others = [channel for channel in held if not changed or channel.id != changed.id]
        self._rate_bps = MAX_RATE_BPS
        self._latest_start_ns = FOREVER
        if quota.max_rate_bps is not None:
            left_bps = quota.max_rate_bps - sum(map(_counted_bps, self._others))
            # A quota that was lowered must not stop its holder from asking for less.
            self._rate_bps = max(left_bps, _counted_bps(changed) if changed else 0)
        if quota.horizon_ns is not None:
            self._latest_start_ns = now_ns + quota.horizon_ns

    def decide(
        self,
        request: Request,
        ask: Callable[[Request], Decision],
        dry_run: Callable[[Request], Decision],
        is_for_way_back: bool = False,
    ) -> Decision:
        """Refuse a new request that is over the quota, or else have `ask` decide it.

        Its wait is first cut to the horizon, and its rate to what is left if it has a minimum
        rate. If only its rate is over the quota, `dry_run` finds the rate that would fit.

        If the quota `is_for_way_back`, the request's rate counts only if the way back follows it.
        """
        most_wait_ns = self._latest_start_ns - (request.start_ns or self._now_ns)
        allowed = replace(request, wait_ns=max(0, min(request.wait_ns, most_wait_ns)))
        if request.return_rate_bps:
            if refusal := self.refusal(request.return_rate_bps, request.start_ns):
                return Decision(refusal)
            if is_for_way_back:
                return self.with_usable_advice(ask(allowed))
        refusal = self.refusal(request.min_rate_bps or request.rate_bps, request.start_ns)
        if not refusal:
            allowed = replace(allowed, rate_bps=min(request.rate_bps, self._rate_bps))
            return self.with_usable_advice(ask(allowed))
        if self._rate_bps and not self.refusal(None, request.start_ns):
            smaller = replace(allowed, rate_bps=self._rate_bps, min_rate_bps=None)
            with suppress(InputError):
                tried = dry_run(smaller).outcome
                fit_bps = self._rate_bps if isinstance(tried, Channel) else tried.would_fit.rate_bps
                refusal = replace(refusal, would_fit=WouldFit(fit_bps))
        return Decision(refusal)

    def refusal(self, rate_bps: int | None, start_ns: int | None) -> Refusal | None:
        """Say why the quota forbids a channel with this rate and start, or return None.

        A rate or a start of None is not checked.
        """
        quota, held = self._quota, len(self._others)
        most = quota.max_channels
        if self._is_new and most is not None and held >= most:
            way_out = "; release one first" if most else ""
            cause = f"may hold {most} channel{'s' * (most != 1)}, and holds {held}{way_out}"
        elif quota.max_rate_bps is not None and rate_bps and rate_bps > self._rate_bps:
            whole, left = map(format_rate, (quota.max_rate_bps, self._rate_bps))
            cause = f"may reserve {whole} in all, and has {left} of that left"
        elif quota.horizon_ns is not None and start_ns and start_ns > self._latest_start_ns:
            cause = f"may book at most {format_duration(quota.horizon_ns)} ahead"
        else:
            return None
        return Refusal("quota", f"{quota.holder} {cause}")

    def with_usable_advice(self, decision: Decision) -> Decision:
        """Drop a refusal's advice to start later, if that start lies beyond the horizon."""
        refusal = decision.outcome
        if isinstance(refusal, Refusal):
            fit = refusal.would_fit
            if fit.start_ns and fit.start_ns > self._latest_start_ns:
                usable = WouldFit(fit.rate_bps, fit.deadline_ns)
                return replace(decision, outcome=replace(refusal, would_fit=usable))
        return decision


def _counted_bps(channel: Channel) -> int:
    return max(channel.bucket.rate_bps, channel.request.return_rate_bps or 0)


def already_admitted(request: Request, channels: Iterable[Channel]) -> Channel | None:
    """Return the channel that an earlier try of this request got, among those of its source.

    Look for it before applying a quota, or a retry would be refused because of its own channel.
    """
    if not request.key:
        return None
    return next((channel for channel in channels if channel.request.key == request.key), None)
