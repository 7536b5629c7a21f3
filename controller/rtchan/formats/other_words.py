"""The words that other tools use for rtchan's options and keys, so that a message can point on.

Spelling does not lead from `bandwidth` to `rate`, and it leads from `latency` to `lease`.
"""

from collections.abc import Collection

_OTHER_WORDS = {
    "source": "from src sender talker",
    "destination": "to dst dest destinations target receiver listener",
    "rate": "bandwidth bw b bitrate datarate throughput speed capacity",
    "max_rate": "rate bandwidth bw",
    "deadline": "latency maxlatency delay maxdelay bound",
    "delay": "latency propagation propagationdelay",
    "latency": "delay",
    "burst": "burstsize bucket bucketsize",
    "message": "messagesize packet packetsize frame framesize payload",
    "period": "cycle cycletime",
    "start": "begin begins starts starttime when at",
    "at": "arrival",
    "duration": "end ends endtime stop until finish time t for lifetime holdingtime",
    "match": "port ports dport sport p protocol proto udp u tcp filter",
    "route": "path via",
    "router": "routing algorithm",
    "two_way": "bidirectional bidir duplex",
    "protect": "backup redundant redundancy",
    "max_frame": "mtu",
    "links": "edges",
    "requests": "table",
    "network": "topo topology net",
    "detach": "d background daemon",
    "csv": "o output out",
    "output": "out",
}


def meant_by(word: str, known: Collection[str]) -> str | None:
    """Which of the `known` names another tool's word stands for, if any.

    >>> meant_by("latency", ["rate", "delay"]), meant_by("Latency", ["rate", "deadline"])
    ('delay', 'deadline')
    """
    plain = "".join(filter(str.isalnum, word[:100].lower()))
    meant = (name for name, others in _OTHER_WORDS.items() if plain in others.split())
    return next((name for name in meant if name in known), None)


def other_word_hint(word: str, known: Collection[str]) -> str:
    """A suggestion to append to a message, or nothing if the word stands for no known name."""
    name = meant_by(word, known)
    return f" (did you mean {name}?)" if name else ""
