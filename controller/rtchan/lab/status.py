"""How the lab is doing: its network, its controller and its channels."""

from typing import Any

from rtchan.client import Client
from rtchan.formats.network.files import load_network
from rtchan.formats.settings import Settings
from rtchan.host.programs import require_root
from rtchan.lab.cluster import Cluster
from rtchan.lab.controller import Controller
from rtchan.lab.record import keeper_pid, load_record, record_file
from rtchan.model.errors import RtchanError


def lab_status(settings: Settings) -> dict[str, Any]:
    """What `rtchan lab status --json` prints.

    `up` is false if there is no lab, or if it is still starting. `trouble` says why the controller
    cannot serve requests. `channels` and `links_down` are there only if it answers.
    """
    require_root("using the lab")
    is_kept = keeper_pid(settings) is not None
    if not (is_kept and record_file(settings).exists()):
        return {"up": False, "starting": is_kept}
    record, network = load_record(settings), load_network(settings.lab_network_file)
    controllers = _controllers(settings)
    obstacles = [controller.obstacle() for controller in controllers]
    chosen = obstacles.index(None) if None in obstacles else 0
    controller = controllers[chosen]
    status = {
        "up": True,
        "starting": False,
        "network": network.name,
        "datapath": "userspace" if record.userspace else "kernel",
        "switches": len(network.switches),
        "hosts": len(network.hosts),
        "links": len(network.links),
        "rates_bps": sorted({link.rate_bps for link in network.links}),
        "controllers": [each.url for each in controllers],
        "trouble": obstacles[chosen],
        "dashboard": controller.dashboard_link(),
        "notes": record.notes,
    }
    try:
        with Client(controller.url, settings.token_file.read_text()) as client:
            live = client.network()
    except (RtchanError, OSError) as error:
        return status | {"trouble": status["trouble"] or str(error)}
    down = {tuple(sorted((port["from"], port["to"]))) for port in live["ports"] if not port["up"]}
    return status | {
        "channels": live["channels"],
        "links_down": [list(ends) for ends in sorted(down)],
        "notes": [*record.notes, *live["warnings"]],
    }


def _controllers(settings: Settings) -> list[Controller]:
    servers = settings.of_lab_cluster("server") or ""
    return Cluster(settings, servers.count(",") + 1).controllers
