"""The hosts of a Mininet that somebody else started."""

import json

from rtchan.host.programs import run


def host_shells() -> list[tuple[str, int]]:
    """For each host, the id that its network namespace has in this one, and its shell's pid."""
    listing = run("lsns", "--type=net", "--json", "--list", "--output=NETNSID,PID,COMMAND")
    return [
        (str(row["netnsid"]), int(row["pid"]))
        for row in json.loads(listing)["namespaces"]
        if " mininet:" in (row["command"] or "")
    ]
