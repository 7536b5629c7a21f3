"""rtchan's networks and its link class, for Mininet's own command.

    sudo mn --custom topologies/custom.py --topo rtchan,fattree:4 --controller remote
    sudo mn --custom topologies/custom.py --topo tree,2 --link rtchan,bw=100 --controller remote

`mn` copies every name in this file over its own, hence the leading underscores.
"""

import importlib.util as _finder
import inspect as _inspect
import os as _os
import sys as _sys
from pathlib import Path as _Path


def _find_rtchan():
    """The system's `mn` runs outside the environment that rtchan is installed in."""
    here = _Path(_inspect.getfile(_find_rtchan)).resolve().parent  # mn sets no __file__
    if (here.parent / "controller").is_dir():
        libraries = sorted(here.parent.glob(".venv/lib/python*/site-packages"))
        folders = [here.parent / "controller", *libraries]
    else:
        libraries = folders = [here.parents[1]]
    if not _finder.find_spec("rtchan"):
        _sys.path.extend(map(str, folders))
    for library in libraries:  # so that hosts find the `rtchan` command
        _os.environ["PATH"] += f"{_os.pathsep}{library.parents[2] / 'bin'}"


_find_rtchan()

from rtchan.lab import custom as _custom  # noqa: E402


def _topology(name_or_path="ring:5"):
    """An exception would make `mn` clean up every bridge on the machine."""
    try:
        return _custom.NetworkTopo(name_or_path)
    except ValueError as error:
        raise SystemExit(f"rtchan: {error}") from None


topos = {"rtchan": _topology}

# Mininet 2.3.0 overlooks a `links` dictionary in a custom file.
getattr(_sys.modules["__main__"], "LINKS", {})["rtchan"] = _custom.PriorityLink
