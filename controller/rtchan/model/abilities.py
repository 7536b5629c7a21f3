"""What a switch can do, as far as channels depend on it. The defaults are Open vSwitch's."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from rtchan.model.quantity import ceil_div, format_duration, format_rate, format_size


class Steps(NamedTuple):
    """The values that a switch's meters hold exactly, for their rate or for their burst.

    >>> [Steps(least=100, step=64).fitted(value) for value in (1, 100, 129)]
    [100, 100, 192]
    >>> Steps(least=1, step=1, only=(1, 2, 4, 8)).fitted(5)
    8
    """

    least: int
    step: int
    only: tuple[int, ...] = ()
    """If the values are not evenly spaced: those that the switch was seen to hold, in order."""

    def fitted(self, value: int) -> int:
        """The least value that the switch holds exactly, and that is not below `value`."""
        if value <= self.least:
            return self.least
        if (place := bisect_left(self.only, value)) < len(self.only):
            return self.only[place]
        return ceil_div(value, self.step) * self.step


RATE_STEPS = Steps(1000, 1000)
BURST_STEPS = Steps(125, 125)
"""OpenFlow itself counts whole kilobits. These two are in bits a second and in bytes."""


class MeterSteps(NamedTuple):
    """The rates and bursts of a switch whose meters are coarser than OpenFlow's kilobits."""

    rate_bps: Steps = RATE_STEPS
    burst_bytes: Steps = BURST_STEPS


@dataclass(frozen=True)
class Abilities:
    """What the controller has found out about one switch. A limit of None means plenty."""

    defect: str | None = None
    """Why rtchan's rules cannot work on the switch at all."""
    has_meters: bool = True
    """Whether it has meters that count kb/s, take a burst, and can be read back."""
    meter_steps: MeterSteps | None = None
    meter_tick_ns: int = 0
    """The least refill step of its meters, where its make is known. A new meter starts empty."""
    meters_count_packets: bool = True
    meters_keep_counters: bool = True
    sends_back: bool = True
    """Whether it can send a frame out of the port that it came in on."""
    sets_arp_fields: bool = True
    masks_ports: bool = True
    """Whether it matches TCP and UDP ports under a mask, which a range of ports needs."""
    has_tree_groups: bool = True
    has_failover_groups: bool = True
    highest_meter_id: int | None = None
    highest_group_id: int | None = None
    channel_flows: int | None = None
    """How many flows it has room for in the channels' table, beside the standing ones."""
    channel_meters: int | None = None
    """How many meters it has room for, beside the standing ones and other applications'."""
    queues: tuple[tuple[int, tuple[int, ...]], ...] = ()
    """Each port that it reports to have queues, with their ids."""

    @property
    def answers_arp(self) -> bool:
        """Whether it can answer a host's ARP requests by itself, at a limited rate."""
        return self.sets_arp_fields and self.sends_back and self.has_meters

    @property
    def can_fail_over(self) -> bool:
        """A backup may begin by sending the packet back the way that it came."""
        return self.has_failover_groups and self.sends_back

    def lacks(self) -> list[str]:
        """A sentence for each thing that the switch lacks, with what follows for channels."""
        return list(self._meter_lacks()) + list(self._other_lacks())

    def _meter_lacks(self) -> Iterator[str]:
        if not self.has_meters:
            yield (
                "it has no meters, so its hosts cannot be the sources of channels, and nothing"
                " limits what they send to the controller"
            )
            return
        rates, bursts = self.meter_steps or MeterSteps()
        if rates != RATE_STEPS:
            spacing = "uneven steps" if rates.only else f"steps of {format_rate(rates.step)}"
            yield (
                f"its meters hold rates from {format_rate(rates.least)}, in {spacing}, so a channel"
                " that starts here reserves the next higher one"
            )
        if bursts != BURST_STEPS:
            yield (
                f"its meters round bursts up, to at least {format_size(bursts.least)}, so a channel"
                " that starts here has a longer bound and takes more buffer"
            )
        if self.meter_tick_ns:
            yield (
                f"its meters refill only every {format_duration(self.meter_tick_ns)}, so a channel"
                " that starts here has a longer bound, and can lose packets for that long at first"
            )
        if not self.meters_count_packets:
            yield "its meters do not count packets, so hosts' requests are limited by their size"
        if not self.meters_keep_counters:
            yield "its meters keep no counters, so a channel that starts here shows no use"
        if self.channel_meters is not None:
            yield f"it has meters for only {self.channel_meters:,} channels that start here"

    def _other_lacks(self) -> Iterator[str]:
        if self.defect:
            yield f"{self.defect}, so it carries no channel and may forward nothing"
        if self.channel_flows is not None:
            yield f"it has room for only {self.channel_flows:,} flows of channels"
        if not self.sets_arp_fields or not self.sends_back:
            yield (
                "it cannot answer ARP by itself, so channels of its hosts stall within a minute if"
                " the controller stops"
            )
        if not self.can_fail_over:
            yield "it has no fast failover, so no channel with a backup crosses it"
        if not self.masks_ports:
            yield "it cannot match a range of ports, so no channel that starts here can have one"
        if not self.has_tree_groups:
            yield "it has no groups for trees, so a tree forks here by a list of outputs"


FULL = Abilities()
