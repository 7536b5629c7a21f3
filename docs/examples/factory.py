"""A made-up factory network and its streams, as input for `rtchan plan` and `rtchan simulate`.

    python docs/examples/factory.py [--cells N] [--seed N]

It writes factory.yaml and factory.csv into the current folder, in place of any that are there.

Each production cell has a switch, and a gigabit ring joins these to the switch of the server room.
In a cell, a PLC runs a control loop with each drive and hears from each sensor. A camera sends its
pictures to the vision server, and the PLC sends a safety signal to the PLC of the next cell. The
seed picks each cell's devices, and their sizes and periods. No real plant's data is used.
"""

import argparse
import csv
import random
from collections.abc import Iterator
from pathlib import Path

import yaml

COLUMNS = ["source", "destination", "message", "period", "deadline", "# notes"]
MAX_CELLS = 100
DEVICE_RATE = "100Mbps"
"""The link of a drive or a sensor. All other links have a gigabit."""


def streams_of_cell(cell: int, next_cell: int, draw: random.Random) -> Iterator[list[str]]:
    """The rows of one cell, in the order of `COLUMNS`. Sizes count whole Ethernet frames."""
    plc = f"plc{cell}"
    yield [f"cam{cell}", "vision", f"{draw.choice([60, 90, 120])}kB", "33ms", "20ms", "pictures"]
    yield [plc, f"plc{next_cell}", "96B", "4ms", "2ms", "safety signal"]
    for letter in "abcdefgh"[: draw.randint(4, 8)]:
        size, period = f"{draw.choice([64, 96, 128])}B", f"{draw.choice([10, 20, 50])}ms"
        yield [f"sensor{cell}{letter}", plc, size, period, "5ms", "readings"]
    for letter in "abcd"[: draw.randint(2, 4)]:
        drive, cycle_us = f"drive{cell}{letter}", draw.choice([1000, 2000])
        # Each direction of a control loop may take half of its cycle.
        timing = [f"{cycle_us}us", f"{cycle_us // 2}us"]
        yield [plc, drive, "128B", *timing, "set points"]
        yield [drive, plc, "128B", *timing, "positions"]


def factory(cells: int, seed: int) -> tuple[dict[str, object], list[list[str]]]:
    """The content of the network file, and the rows of the request table."""
    draw = random.Random(seed)
    switches = ["core", *(f"cell{cell}" for cell in range(1, cells + 1))]
    links: list[object] = [[switches[n - 1], switch] for n, switch in enumerate(switches)]
    links.append(["vision", "core"])
    hosts, rows = ["vision"], []
    for cell in range(1, cells + 1):
        streams = list(streams_of_cell(cell, cell % cells + 1, draw))
        rows += streams
        for host in dict.fromkeys(source for source, *_ in streams):
            hosts.append(host)
            ends = [host, switches[cell]]
            is_device = host.startswith(("drive", "sensor"))
            links.append({"ends": ends, "rate": DEVICE_RATE} if is_device else ends)
    # Devices start in no particular order, so the tightest deadlines are not asked for first.
    draw.shuffle(rows)
    network: dict[str, object] = {
        "name": "factory",
        "max_frame": "1514B",
        "switch": {"latency": "5us", "meter_tick": "0s"},
        "link": {"rate": "1Gbps", "delay": "500ns"},
        "classes": [{"buffer": "256kB"} for _ in range(6)],
        "switches": switches,
        "hosts": hosts,
        "links": links,
    }
    return network, rows


def main() -> None:
    parser = argparse.ArgumentParser(description="Write factory.yaml and factory.csv.")
    parser.add_argument("--cells", type=int, default=6, help=f"2 to {MAX_CELLS}; by default 6")
    parser.add_argument("--seed", type=int, default=1, help="by default 1")
    arguments = parser.parse_args()
    if not 2 <= arguments.cells <= MAX_CELLS:
        parser.error(f"--cells must be from 2 to {MAX_CELLS}")
    network, rows = factory(arguments.cells, arguments.seed)
    text = yaml.safe_dump(network, sort_keys=False, default_flow_style=None)
    Path("factory.yaml").write_text(text, encoding="utf-8")
    with Path("factory.csv").open("w", newline="", encoding="utf-8") as table:
        csv.writer(table).writerows([COLUMNS, *rows])


if __name__ == "__main__":
    main()
