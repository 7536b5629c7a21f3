"""Takes the service's steps to the switches, in an order that loses no packet.

A packet must never be sent to a switch that does not yet have its rule, or no longer has it. So a
change goes in three phases:

1. Prepare. The rules that no packet can reach yet go in, and barriers confirm them.
2. Steer. The rules that let packets onto the new route change: those at the first switch, or at
   the fork where a member joins or leaves.
3. Retire. The rules that are no longer wanted go, once the packets on them have arrived.

A new route carries a new label, so its rules stand beside the old ones. Steps of different channels
share their phases as one wave, and a channel's second step begins a new wave.

Nothing here waits for packets. The caller asks `wait_until_ns` first, and keeps back a step that
would let traffic onto ports which are still emptying.
"""

import heapq
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from rtchan.admission.guard_times import LEAD_NS
from rtchan.live.clock import Clock
from rtchan.model.channel import Channel
from rtchan.model.network import PortId
from rtchan.model.quantity import MS
from rtchan.openflow.channel_rules import NO_RULES, ChannelRules, channel_rules
from rtchan.openflow.encoding import METER
from rtchan.openflow.layout import Layout
from rtchan.openflow.pipeline import Rules, Slot
from rtchan.openflow.reconciler import Reconciler
from rtchan.service.steps import Step

CACHE_GRACE_NS = 200 * MS
"""A barrier does not wait for a switch's flow cache, where a replaced rule acts a little longer."""


class Failure(NamedTuple):
    """The first step whose rules a switch did not take."""

    step_index: int
    dpid: int
    why: str


class _Change(NamedTuple):
    """What one step does to its channel's rules.

    `ahead` is for the first phase, `steering` for the second.
    """

    step_index: int
    step: Step
    old: ChannelRules
    new: ChannelRules
    ahead: Rules
    steering: Rules


class Rollout:
    """Knows each channel's rules, and tells the reconciler which are wanted when."""

    def __init__(self, reconciler: Reconciler, clock: Clock) -> None:
        self._reconciler, self._clock = reconciler, clock
        self._current: dict[str, ChannelRules] = {}
        self._leaving: dict[str, dict[Slot, int]] = {}
        self._departures: list[tuple[int, str]] = []
        self._empty_at_ns: dict[PortId, int] = {}

    def has_rules(self, channel_id: str) -> bool:
        return channel_id in self._current or channel_id in self._leaving

    def is_leaving(self, channel_id: str) -> bool:
        """Whether the channel has old rules that wait to be retired."""
        return bool(self._leaving.get(channel_id))

    def claim_all(self, channels: Iterable[Channel], layout: Layout) -> None:
        """Want these channels' rules, without phases. They are in place already, or were wrong."""
        for channel in sorted(channels, key=lambda each: each.window):
            old, new = self._current.get(channel.id, NO_RULES), _rules_of(channel, layout)
            if new != old:
                self._reconciler.withdraw(channel.id, old.rules.keys() - new.rules.keys())
                self._reconciler.claim(channel.id, new.rules)
                self._become(channel.id, new)

    def apply(self, steps: Sequence[Step], layout: Layout, *, strict: bool) -> Failure | None:
        """Prepare and steer the steps. If `strict`, stop at the first that a switch does not take.

        The steps before that one are then complete. It and those after it may be partly done, and
        the caller must undo them.
        """
        wave: dict[str, _Change] = {}
        for index, step in enumerate(steps):
            if step.after.id in wave:
                if failure := self._send(list(wave.values()), strict):
                    return failure
                wave = {}
            wave[step.after.id] = self._change(index, step, layout)
        return self._send(list(wave.values()), strict)

    def wait_until_ns(self, step: Step, also_emptying: Mapping[PortId, int] | None = None) -> int:
        """When the ports that `step` loads will have emptied. 0 if that is soon enough for it."""
        now_ns, also = self._clock.now_ns(), also_emptying or {}
        ports_ns = (max(self._empty_at_ns.get(it, 0), also.get(it, 0)) for it in step.loaded_ports)
        clear_ns = max(ports_ns, default=0)
        is_late = clear_ns > max(now_ns, step.after.window.start_ns - LEAD_NS)
        return max(clear_ns * is_late, step.wait_ns and now_ns + step.wait_ns)

    def next_due_ns(self) -> int | None:
        return self._departures[0][0] if self._departures else None

    def retire(self) -> None:
        """Remove the old rules whose packets have arrived."""
        now_ns = self._clock.now_ns()
        while self._departures and self._departures[0][0] <= now_ns:
            _, channel_id = heapq.heappop(self._departures)
            leaving = self._leaving.pop(channel_id, {})
            due = {slot for slot, at_ns in leaving.items() if at_ns <= now_ns}
            self._reconciler.withdraw(channel_id, due)
            if len(due) < len(leaving):
                self._leaving[channel_id] = {s: at for s, at in leaving.items() if s not in due}
        self._reconciler.sync()

    def _change(self, index: int, step: Step, layout: Layout) -> _Change:
        old, new = self._current.get(step.after.id, NO_RULES), _rules_of(step.after, layout)
        if step.after.installed and step.after.status == "ended":  # packets are still on their way
            new = ChannelRules({s: body for s, body in old.rules.items() if s not in old.gate})
        ahead, steering = {}, {}
        for slot, body in new.rules.items():
            # A new meter goes ahead too, so that it has been read back before any packet meets it.
            if slot not in old.rules and (slot not in new.gate or slot[1][0] == METER):
                ahead[slot] = body
            elif body != old.rules.get(slot):
                steering[slot] = body
        return _Change(index, step, old, new, ahead, steering)

    def _send(self, wave: list[_Change], strict: bool) -> Failure | None:
        """Take one wave through the first two phases, and set the timers for the third."""
        if not wave:
            return None
        for change in wave:
            self._reconciler.claim(change.step.after.id, change.ahead)
        self._reconciler.sync()
        failure = self._failure((each, each.ahead) for each in wave) if strict else None
        going = [each for each in wave if not failure or each.step_index < failure.step_index]
        for change in wave[len(going) :]:
            self._leave(change.step.after.id, change.ahead, self._clock.now_ns())

        for _, step, old, new, _, steering in going:
            self._reconciler.claim(step.after.id, steering)
            self._reconciler.withdraw(step.after.id, set(old.gate) - set(new.gate))
            self._become(step.after.id, new)
        self._reconciler.sync()

        now_ns = self._clock.now_ns()
        for _, step, old, new, _, _ in going:
            for port in step.vacated_ports:
                self._empty_at_ns[port] = max(
                    self._empty_at_ns.get(port, 0), now_ns + step.emptying_ns
                )
            unwanted = old.rules.keys() - new.rules.keys() - set(old.gate)
            self._leave(step.after.id, unwanted, now_ns + _lingering_ns(step))
        if strict:
            failure = self._failure((each, each.steering) for each in going) or failure
        self.retire()
        return failure

    def _failure(self, sent: Iterable[tuple[_Change, Rules]]) -> Failure | None:
        failures = self._reconciler.failures
        for change, rules in sent if failures else ():
            for slot in sorted(rules.keys() & failures.keys()):  # a meter's error explains a flow's
                return Failure(change.step_index, slot[0], failures[slot])
        return None

    def _become(self, channel_id: str, new: ChannelRules) -> None:
        """Make `new` the channel's rules. Any of them that were to be retired stay."""
        if new.rules:
            self._current[channel_id] = new
        else:
            self._current.pop(channel_id, None)
        if leaving := self._leaving.get(channel_id):
            for slot in new.rules:
                leaving.pop(slot, None)

    def _leave(self, channel_id: str, slots: Iterable[Slot], at_ns: int) -> None:
        """Retire these rules of the channel at `at_ns`."""
        if times := dict.fromkeys(slots, at_ns):
            self._leaving.setdefault(channel_id, {}).update(times)
            heapq.heappush(self._departures, (at_ns, channel_id))


def _lingering_ns(step: Step) -> int:
    """How long the rules that a step no longer wants must stay."""
    if step.before and step.before.hops and step.after.installed and step.after.hops:
        return max(step.emptying_ns, step.before.longest_ns) + CACHE_GRACE_NS
    if step.before and step.after.status == "broken":
        return step.before.longest_ns
    return step.emptying_ns


def _rules_of(channel: Channel, layout: Layout) -> ChannelRules:
    return channel_rules(channel, layout.network)
