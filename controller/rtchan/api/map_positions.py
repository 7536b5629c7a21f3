"""Where the nodes go on the map. A process of its own works it out, so the switches never wait."""

import json
import os
import pickle
import sys
from dataclasses import replace
from pathlib import Path

from rtchan.model.network import Network
from rtchan.protocol.shapes import PlaceJson

_PATIENCE_S = 120


def places_of(network: Network) -> dict[str, PlaceJson]:
    """Each switch's and host's position on the map, as a child process works it out."""
    from eventlet.green import subprocess

    if not network.switches:
        return {}
    done = subprocess.run(
        [sys.executable, "-m", __name__],
        input=pickle.dumps(replace(network)),  # a copy, without what it has cached
        stdout=subprocess.PIPE,
        cwd=Path(__file__).parents[2],  # -m imports from here first, and this rtchan is the one
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        timeout=_PATIENCE_S,
        check=True,
    )
    places: dict[str, PlaceJson] = json.loads(done.stdout)
    return places


def _lay_out_standard_input() -> None:
    from rtchan.formats.network.layout import lay_out

    layout = lay_out(pickle.load(sys.stdin.buffer))
    places = {name: {"x": round(at.real, 3), "y": round(at.imag, 3)} for name, at in layout.items()}
    json.dump(places, sys.stdout)


if __name__ == "__main__":
    _lay_out_standard_input()
