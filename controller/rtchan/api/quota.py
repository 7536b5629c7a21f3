"""What is left of a caller's quota. Bookings count whole, whenever their windows lie."""

from dataclasses import replace

from rtchan.api.operation import Call
from rtchan.model.channel import Channel, Refusal, WouldFit
from rtchan.model.quantity import MAX_RATE_BPS, format_duration, format_rate
from rtchan.model.window import FOREVER


class Allowance:
    """For one new channel, or for `changed`."""

    def __init__(self, call: Call, changed: Channel | None = None) -> None:
        self._name, self._quota = call.caller.name, call.caller.quota
        self._is_new = changed is None
        self._held = [
            channel
            for host in (call.caller.hosts if self._quota else ())
            for channel in call.controller.channels(host)
            if not changed or channel.id != changed.id
        ]
        self.rate_bps = MAX_RATE_BPS
        self.latest_start_ns = FOREVER
        if "max_rate_bps" in self._quota:
            left_bps = self._quota["max_rate_bps"] - sum(c.bucket.rate_bps for c in self._held)
            # A quota that was lowered must not stop its holder from asking for less.
            self.rate_bps = max(left_bps, changed.bucket.rate_bps if changed else 0)
        if "horizon_ns" in self._quota:
            self.latest_start_ns = call.controller.now_ns() + self._quota["horizon_ns"]

    def refusal(self, rate_bps: int | None, start_ns: int | None) -> Refusal | None:
        most = self._quota.get("max_channels")
        if self._is_new and most is not None and len(self._held) >= most:
            way_out = "; release one first" if most else ""
            cause = (
                f"may hold {most} channel{'s' * (most != 1)}, and holds {len(self._held)}{way_out}"
            )
        elif rate_bps and rate_bps > self.rate_bps:
            whole, left = map(format_rate, (self._quota["max_rate_bps"], self.rate_bps))
            cause = f"may reserve {whole} in all, and has {left} of that left"
        elif start_ns and start_ns > self.latest_start_ns:
            cause = f"may book at most {format_duration(self._quota['horizon_ns'])} ahead"
        else:
            return None
        return Refusal("quota", f"{self._name} {cause}")

    def within(self, refusal: Refusal) -> Refusal:
        """Without the advice that the quota would not let its holder follow."""
        fit = refusal.would_fit
        if fit.start_ns and fit.start_ns > self.latest_start_ns:
            return replace(refusal, would_fit=WouldFit(fit.rate_bps, fit.deadline_ns))
        return refusal
