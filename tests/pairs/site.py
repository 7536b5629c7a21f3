"""The API's operations and the engine, on a model of six switches.

h1, hg1 ─ s1 ┐   ┌ s3 ─ hg3    Each switch on the left has a link to each one
h2, hg2 ─ s2 ┼───┼ s4 ─ hg4    on the right, so there are three equal ways
h6, hg6 ─ s6 ┘   └ s5 ─ hg5    from s1 to s2 or s6.
"""

from collections import defaultdict

from rtchan.api.access import Access, Caller
from rtchan.api.inputs import read_arguments
from rtchan.api.operation import Call
from rtchan.api.operations import OPERATIONS
from rtchan.live.maintenance import set_drained
from rtchan.model.network import Link, PriorityClass
from rtchan.model.quantity import MS
from rtchan.protocol.to_json import format_date
from tests.live.world import Disk, World
from tests.networks import GBPS, MBPS, network_of

MIDDLE = ("s3", "s4", "s5")
NETWORK = network_of(
    [
        *(Link((f"h{n}", f"s{n}"), 100 * MBPS) for n in (1, 2, 6)),
        *(Link((f"hg{n}", f"s{n}"), GBPS) for n in range(1, 7)),
        *(Link((end, mid), 100 * MBPS, 10 * MS) for end in ("s1", "s2", "s6") for mid in MIDDLE),
    ],
    meter_tick_ns=MS,
    classes=tuple(PriorityClass(ms * MS) for ms in (8, 32, 128)),
    host_classes=(PriorityClass(2 * MS),),
)
ONE_LINK_NS = 55 * MS
"""A deadline that only a route over one link between switches can meet."""

_OPERATOR = Caller("operator", "operator")


class Memory(Disk):
    """With records of several kinds."""

    def __init__(self):
        super().__init__()
        self._kinds = defaultdict(dict)

    def records(self, kind):
        return dict(self._kinds[kind])

    def put_record(self, kind, name, record):
        self._kinds[kind][name] = record


class Site(World):
    """Stands in for the Controller, without its threads."""

    def __init__(self, reopen=None):
        """`reopen` closes the store, if it is open, and opens it again."""
        memory = Memory()
        super().__init__(NETWORK, memory)
        self._reopen = reopen or (lambda: memory)
        self.absent = set()
        """Switches that work, but have no control connection."""
        self._ports = iter(range(1, 1000))
        self.start()

    def start(self):
        self.disk = self._reopen()
        self.access = Access(self.disk, "token")
        super().start()
        self.run(0)

    def connect_all(self, audit=False):
        dead, self.dead = self.dead, self.dead | self.absent
        super().connect_all(audit)
        self.dead = dead

    def call(self, name, caller=None, **arguments):
        """As the operator, or as the host `caller`. `start_ns` stands for the date."""
        if start_ns := arguments.pop("start_ns", None):
            arguments["start"] = format_date(start_ns)
        operation = OPERATIONS[name]
        who = self.access.host(caller) if caller else _OPERATOR
        call = Call(_Controller(self), self.access, None, who, None)
        return operation.run(call, read_arguments(operation.arguments, arguments, False))

    def ask(self, source, destinations, mbps, deadline_ns=500 * MS, **fields):
        """`destinations` are names with spaces between. Each request has a match of its own."""
        fields = {"rate_bps": mbps * MBPS, "match": f"udp/{next(self._ports)}", **fields}
        hosts = destinations.split()
        return self.call(
            "request", source=source, destinations=hosts, deadline_ns=deadline_ns, **fields
        )

    def admit(self, *terms, **fields):
        reply = self.ask(*terms, **fields)
        assert reply["status"] != "refused", reply
        return reply["id"]

    def drain(self, *place, is_drained=True):
        set_drained(self.journal, self.service, place, is_drained)
        self.run(0)

    def set_link(self, one, other, *, up):
        [port] = (port for port in self.network.ports_of[one] if port.peer == other)
        (self.cut.discard if up else self.cut.add)(port)
        self.tell_of_links()

    def set_connected(self, switch, is_connected):
        if is_connected:
            self.absent.discard(switch)
            self.connect_all()
        else:
            self.absent.add(switch)
            self.disconnect(switch)
        self.run(0)

    def meters(self):
        return {name: set(switch.meters) for name, switch in self.switches.items()}

    def switches_of(self, channel_id):
        return {hop.node for hop in self.service.channel(channel_id).all_hops[1:]}

    def middle_of(self, channel_id):
        """The first of the middle switches on its route."""
        return next(it.node for it in self.service.channel(channel_id).hops if it.node in MIDDLE)


class _Controller:
    def __init__(self, site):
        self._site = site
        self.network, self.host = site.network, site.network.host
        self.channel, self.channels = site.service.channel, site.engine.confirmed.all
        self.own_routers = site.service.policy.own_routers
        self.now_ns = site.clock.now_ns
        self.to_wall_ns = self.from_wall_ns = lambda at_ns: at_ns

    def __getattr__(self, change):
        def submit(*arguments, **options):
            def decide(service, now_ns):
                return getattr(service, change)(*arguments, now_ns, **options)

            return self._site.submit(decide)[0].result()

        return submit
