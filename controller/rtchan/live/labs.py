"""A lab's channels end with it. It takes evidence that the lab is over: a missing file is none."""

from rtchan.live.engine import Engine
from rtchan.live.journal import Journal
from rtchan.live.maintenance import forget_drained
from rtchan.live.network_files import NetworkFiles

TAKEN_DOWN = "its network was taken down"


def follow_labs(files: NetworkFiles, journal: Journal, engine: Engine) -> None:
    """End the channels of a lab that is over, and note the lab that has begun, if there is one.

    Channels from before a lab are not that lab's, so the record says where its numbers begin.
    """
    record = journal.record("lab")
    if files.is_over(record.get("id")):
        first = record.get("first_number", 0)
        engine.end_channels(TAKEN_DOWN, lambda channel: int(channel.id[1:]) >= first)
        forget_drained(journal, engine.service)
        journal.keep("lab", record := {"id": None})
    if record.get("id") is None and files.lab_id is not None and not files.is_over(files.lab_id):
        journal.keep("lab", {"id": files.lab_id, "first_number": engine.service.next_number})
