"""WoPANets XML: a network of stations and switches, with its flows.

The format has two dialects, and a file may mix them. That of WoPANets itself and of AFDX courses
gives a flow's payload and period, often as bare numbers. That of Saihu and xTFA gives leaky buckets
and service curves, with units. `elements` reads what either says, `wiring` makes the network of it,
and `flows` makes the requests.
"""

from rtchan.formats.importers.convert import Imported, real_equipment
from rtchan.formats.importers.graph import Findings
from rtchan.formats.importers.streams import Streams
from rtchan.formats.importers.wopanets import flows
from rtchan.formats.importers.wopanets.elements import Description
from rtchan.formats.importers.wopanets.wiring import Wiring
from rtchan.formats.importers.xml_tree import Element
from rtchan.formats.network import fields
from rtchan.formats.network.files import name_after, network_from_document
from rtchan.model.defaults import ETHERNET_FRAME_BYTES


def convert(root: Element, findings: Findings, rate_bps: int, streams: Streams) -> Imported:
    """Make the network, and add the flows to `streams`. `rate_bps` is for links without a speed."""
    problems, notes = findings.problems, findings.notes
    described = Description(root, findings)
    problems.check()
    wiring = Wiring(described, findings, rate_bps)
    problems.check()
    frames_bytes = [flows.add(flow, wiring, streams, findings) for flow in described.flows]
    problems.check()
    frame_bytes = max([described.network.size_bytes("maximum-packet-size") or 0, *frames_bytes])
    if frame_bytes:
        shown = f"{frame_bytes}B"
        notes[f"network whose largest frame is the file's, {shown}; raise it for other traffic"] = 1
    else:
        notes[f"network without a frame size, given {ETHERNET_FRAME_BYTES}B"] = 1
    name = described.network.text("name")
    document = {
        "version": fields.VERSION,
        "name": name
        if name.isprintable() and 0 < len(name) <= 100
        else name_after(problems.origin),
        **real_equipment(frame_bytes or ETHERNET_FRAME_BYTES, findings),
    }
    sections = wiring.sections()
    document |= sections | {"switch": sections["switch"] | document["switch"]}
    problems.check()
    described.report_unused()
    network = network_from_document(document, problems.origin)
    return Imported(document, network, findings.summary(), streams.rows)
