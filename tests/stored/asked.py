"""What was asked of the controllers that wrote the folders. Only ever add to this."""

from dataclasses import replace

from rtchan.model.match import Match
from rtchan.model.network import Host
from rtchan.model.quantity import MS, SECOND
from rtchan.model.request import Destination, Request
from tests.live.rig import wish
from tests.networks import MBPS

EPOCH_NS = 1_800_000_000 * SECOND
HOUR_NS = 3600 * SECOND
LEAD_NS = 7 * SECOND
"""The wall clock was set back by this."""

_TO_ONE = ("flooding", "spf", "tickets", "planes")
_TO_MANY = ("uip", "umic", "uao", "uhao", "cip", "cmic", "cao", "chao")
_LATER = {"start_ns": EPOCH_NS + HOUR_NS, "duration_ns": HOUR_NS}

_ASKED = {
    "of_a_lab": wish("h1", "h2", match=Match("ip")),
    "moved": wish("h1", "h3", port=1, key="once"),
    "released": wish("h2", "h1", match=Match("icmp")),
    "expired": wish("h2", "h1", match=Match("tcp"), lease_ns=SECOND),
    "plain": wish(
        "h2", "h1", port=2, burst_bytes=4000, packet_bytes=500, spacing_ns=MS, jitter_ns=90 * MS
    ),
    "modified": wish("h2", "h1", 2 * MBPS, port=3),
    "tree": Request(
        "h1",
        (Destination("h2", 150 * MS), Destination("h5")),
        MBPS,
        200 * MS,
        match=Match("udp", 4),
        group="239.1.2.3",
    ),
    "booking": wish("h2", "h1", 600 * MBPS, match=Match("tcp", 5), **_LATER),
    "waiting": wish("h3", "h1", 600 * MBPS, SECOND, port=6, wait_ns=2 * HOUR_NS, **_LATER),
    "transfer": wish("h3", "h2", 8 * MBPS, port=7, size_bytes=600_000_000, min_rate_bps=MBPS),
    "leased": wish("h3", "h1", port=8, lease_ns=30 * SECOND),
    "protected": wish("h1", "h2", port=9, protect=True),
    "broken": wish("h1", "h4", port=10),
    "to_be_moved": wish("h5", "h2", port=11),
    **{name: wish("h3", "h2", port=20 + n, router=name) for n, name in enumerate(_TO_ONE)},
    **{name: wish("h3", "h1 h2", port=30 + n, router=name) for n, name in enumerate(_TO_MANY)},
    "partial": wish("h2", "h3 h4", port=12, partial=True),
    "draining": wish("h2", "h3", port=13),
}
IDS = {name: f"c{number}" for number, name in enumerate(_ASKED, 1)}

TWO_WAY = wish(
    "h1",
    "h3",
    match=Match("udp", (5000, 5099), 4000),
    two_way=True,
    return_rate_bps=2 * MBPS,
    route=("s1", "s2", "s3"),
    lease_ns=30 * SECOND,
    key="both",
)
"""The one request in two_way.db, which formats have from 2 on."""


def asked(name):
    return _ASKED[name]


def amended(name):
    """As it stood in the end. The groups that rtchan chose are left out."""
    changes = {
        "modified": {"rate_bps": 3 * MBPS, "deadline_ns": 300 * MS},
        "tree": {"destinations": (Destination("h2", 150 * MS), Destination("h3", 180 * MS))},
        "partial": {"destinations": (Destination("h3"),)},
    }
    return replace(_ASKED[name], **changes.get(name, {}))


QUOTA = {"max_rate_bps": 50 * MBPS, "max_channels": 4, "horizon_ns": HOUR_NS}
TOKENS = [
    {"name": "deputy", "role": "operator", "hosts": []},
    {"name": "screen", "role": "read-only", "hosts": []},
    {"name": "vidéo", "role": "tenant", "hosts": ["h1", "h2"], **QUOTA},
]
LIMITS = [{"host": "*", "max_channels": 100}, {"host": "h5", "accept_from": ["h1"], **QUOTA}]

WARNINGS = ["long " * 1000, *(f"number {n}" for n in range(125))]
"""Etcd gets the first compressed, and the others, which come at once, put aside in parts."""


def secret_of(token_name):
    return f"made-up-for-{token_name}"


STATION = Host("m", "10.0.0.77", "aa:00:00:00:00:77")
"""A machine that shares the port of h1."""
