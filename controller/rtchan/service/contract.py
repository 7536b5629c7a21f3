"""A request with its rate and its window pinned down.

A request may leave things open: a default burst, a start within some wait, a rate down to some
minimum. A contract is one definite choice of them, which is what a router can be asked about.
"""

from dataclasses import replace
from typing import NamedTuple

from rtchan.admission import guard_times
from rtchan.admission.demand import Demand
from rtchan.model import defaults
from rtchan.model.channel import Bucket, Channel
from rtchan.model.match import ALL_IP
from rtchan.model.network import Network
from rtchan.model.quantity import sending_time_ns
from rtchan.model.request import Destination, Request
from rtchan.model.window import FOREVER, Window


class Contract(NamedTuple):
    """The token bucket and the window for which a request is to be placed."""

    request: Request
    bucket: Bucket
    window: Window
    frame_bytes: int = defaults.ETHERNET_FRAME_BYTES
    """The longest frame that the source can send, of which the default burst holds two."""
    uplink_class: int | None = None
    """The class in which the source already paces the channel, and which it therefore keeps."""
    uplink_budget_ns: int | None = None
    """The budget that it keeps in that class, so that its meter stays as it is."""

    @property
    def has_no_work_limit(self) -> bool:
        """Whether it is to one host, by the default router and without a backup.

        Such a request is refused only if no route fits, so its search is never cut short.
        """
        request = self.request
        return (
            request.router == "default" and len(request.destinations) == 1 and not request.protect
        )

    def at_rate(self, rate_bps: int) -> "Contract":
        """The same at another rate.

        A transfer of a given size then takes another length of time.
        """
        contract = contract_for(self.request, rate_bps, self.window.start_ns, self.frame_bytes)
        contract = contract._replace(uplink_class=self.uplink_class)
        return contract if self.request.size_bytes else contract._replace(window=self.window)

    def starting(self, start_ns: int) -> "Contract":
        """The same with its window shifted to begin at `start_ns`."""
        shift_ns = start_ns - self.window.start_ns
        end_ns = self.window.end_ns
        end_ns = min(FOREVER, end_ns + shift_ns) if end_ns < FOREVER else FOREVER
        return self._replace(window=Window(start_ns, end_ns))

    def within(self, deadline_ns: int) -> "Contract":
        """The same with another deadline."""
        return self._replace(request=replace(self.request, deadline_ns=deadline_ns))

    def to(self, destination: Destination) -> "Contract":
        """The same to one destination alone, by the default router, clashing with none."""
        request = replace(
            self.request, destinations=(destination,), router="default", group=None, match=None
        )
        return self._replace(request=request)

    def demand(self, network: Network, bound_ns: int, headroom: float = 0.0) -> Demand:
        """What the contract asks of each port, with its window widened by the guard times.

        Those depend on the bound. Before there is a route, give the deadline as `bound_ns`.
        """
        request, bucket, window = self.request, self.bucket, self.window
        packet_bytes = request.packet_bytes or min(bucket.burst_bytes, network.max_frame_bytes)
        held = guard_times.held(window, bucket, bound_ns)
        match = request.match or ALL_IP
        return Demand(
            bucket,
            held,
            packet_bytes,
            request.spacing_ns,
            headroom,
            self.uplink_class,
            self.uplink_budget_ns,
            match.flow_count,
            match.has_range,
            request.protect,
        )


def contract_for(
    request: Request, rate_bps: int, start_ns: int, frame_bytes: int = defaults.ETHERNET_FRAME_BYTES
) -> Contract:
    """The contract for `request` at this rate and start, with defaults for what it leaves out."""
    burst_bytes = request.burst_bytes or max(
        defaults.burst_bytes(rate_bps, frame_bytes), request.packet_bytes or 0
    )
    duration_ns = request.duration_ns or FOREVER
    if request.size_bytes:
        duration_ns = sending_time_ns(request.size_bytes, rate_bps)
    window = Window(start_ns, min(FOREVER, start_ns + duration_ns))
    return Contract(request, Bucket(rate_bps, burst_bytes), window, frame_bytes)


def contract_of(channel: Channel) -> Contract:
    """The contract for giving a channel another route, to all its destinations or none."""
    request = replace(channel.request, router="default", partial=False)
    return Contract(request, channel.bucket, channel.window, uplink_class=channel.uplink_class)


def contract_with_same_meter(channel: Channel) -> Contract:
    """As `contract_of`, but with the meter that the channel has, if it is on a route."""
    budget_ns = channel.hops[0].delay_ns if channel.hops else None
    return contract_of(channel)._replace(uplink_budget_ns=budget_ns)


def contract_within_bounds(channel: Channel) -> Contract:
    """As `contract_with_same_meter`, but no slower than the bounds that it has."""
    contract = contract_with_same_meter(channel)
    destinations = tuple(Destination(*pair) for pair in channel.bounds_ns.items())
    return contract._replace(request=replace(contract.request, destinations=destinations))
