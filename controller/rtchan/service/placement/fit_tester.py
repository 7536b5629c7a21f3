"""Asking whether variants of a request would fit, with a limit on the work."""

from collections.abc import Callable

from rtchan.model.channel import Hop
from rtchan.service.channel_table import ChannelTable
from rtchan.service.contract import Contract
from rtchan.service.placement import work_fractions
from rtchan.service.placement.placer import Placer

_ROUTER_WORK = 20
"""What a run of any router but the complete one counts as."""


class FitTester:
    """Answers whether contracts fit. A yes is always true.

    For the default router to one host it asks the search alone, and not `Placer.admit`. So whatever
    limits a route must be known to both. Once the work is used up, a no may only mean that nothing
    was found.
    """

    def __init__(
        self,
        table: ChannelTable,
        placer: Placer,
        work: int,
        test: Callable[[Contract], bool] | None = None,
    ) -> None:
        """`work` counts the ports that may be asked. `test` replaces the test for a new request."""
        self.table = table
        self.placer = placer
        self.work_left = work
        self._test = test
        self._route: tuple[Hop, ...] = ()

    def fits(self, contract: Contract) -> bool:
        answer = self.table.ledger.work.attempt(work_fractions.ALL, lambda: self._fits(contract))
        if answer is None:
            self.work_left = 0
        return bool(answer)

    def _fits(self, contract: Contract) -> bool:
        request = contract.request
        if self._test or request.router != "default" or len(request.destinations) > 1:
            if self.work_left <= 0:
                return False
            self.work_left -= _ROUTER_WORK
            if self._test:
                return self._test(contract)
            return self._is_unclaimed(contract) and bool(self.placer.place(contract).reservation)
        if not self._is_unclaimed(contract):
            return False
        search, start = self.placer.search(contract, request.destinations[0].host)
        if self._route and search.follows(start, self._route):
            return True
        search.patience = 0  # most variants of a refused request fail, and near the destination
        search.most_work = self.work_left // 2
        found = search.shortest([start])
        self.work_left -= search.work + 1
        if found:
            self._route = found.hops()
        return found is not None

    def _is_unclaimed(self, contract: Contract) -> bool:
        """Whether no other channel takes the same packets in the contract's window."""
        return not next(
            self.table.rivals(contract.request, contract.request.group, contract.window), None
        )
