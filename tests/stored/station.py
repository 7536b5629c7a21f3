"""The real Controller on a given store, without its threads, on a model of the switches."""

import shutil
from functools import partial
from unittest.mock import patch

from rtchan.api.access import Access, Caller
from rtchan.api.inputs import read_arguments
from rtchan.api.operation import Call
from rtchan.api.operations import OPERATIONS
from rtchan.formats.network.files import load_network
from rtchan.live.clock import Clock
from rtchan.live.controller import Controller
from rtchan.model.quantity import SECOND
from tests.live.rig import Rig
from tests.stored.asked import EPOCH_NS


class Station(Rig):
    def __init__(self, stored, folder, store, *, at_ns=0, set_back_ns=0, cut=(), **options):
        """It has the network of the format's folder `stored`, and starts `at_ns` after the epoch.

        There is no carrier between the two nodes in `cut`.
        """
        self._network_file = stored / "network.yaml"
        self.set_back_ns = set_back_ns
        """Of the wall clock."""
        self._given, self._at_ns, self._cut = store, at_ns, cut
        super().__init__(folder, load_network(self._network_file), **options)

    def describe(self, network):
        shutil.copy(self._network_file, self.file)

    def start(self, connect=True):
        self.elapsed_ns = self._at_ns
        for end in self.ends(*self._cut) if self._cut else ():
            self.no_carrier.add(end)
            self.fabric.silent.add(end)
        turned = partial(Clock, steady_ns=lambda: self.elapsed_ns, wall_ns=self._wall_ns)
        with patch("rtchan.live.controller.Clock", turned):
            self.controller = it = Controller(self._given, self.settings)
        self.access = Access(self._given, "unused")
        self.clock, self.journal, self.topology = it._clock, it._journal, it._topology
        self.engine, self.worker, self.listener = it._engine, it._worker, it.listener
        assert self.clock.now_ns() == EPOCH_NS + self.elapsed_ns, "the clock's lead was forgotten"
        self.topology.is_stale = True
        if connect:
            for name in self.dpids:
                self.connect(name)
            self.run(SECOND)

    def call(self, operation, **arguments):
        """As the operator. Only for what does not wait for the worker."""
        found = OPERATIONS[operation]
        call = Call(self.controller, self.access, None, Caller("operator", "operator"), None)
        return found.run(call, read_arguments(found.arguments, arguments, False))

    def _wall_ns(self):
        return EPOCH_NS + self.elapsed_ns - self.set_back_ns
