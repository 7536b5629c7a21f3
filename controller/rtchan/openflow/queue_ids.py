"""Which OpenFlow queue a frame is sent to. Some switches drop a frame for a queue that they lack.

A frame is sent to a queue only if the network file states that queue, or the switch reports it for
that port. Otherwise it names no queue, and only its DSCP shows its class.
"""

from rtchan.model import marking
from rtchan.model.network import Switch
from rtchan.openflow import encoding


def to_class_queue(switch: Switch, port_number: int, class_index: int) -> bytes:
    """The action that chooses a class's queue. It is empty if the port has none."""
    if switch.queues:
        return encoding.set_queue(switch.queues[class_index])
    return _if_reported(switch, port_number, marking.CLASS_QUEUES[class_index])


def to_control_queue(switch: Switch, port_number: int) -> bytes:
    """The action that chooses the queue of the controller's own frames. It may be empty.

    Where the file states the channels' queues, nothing says when any other queue is served. It
    might be before the channels, so the controller's frames go with best effort.
    """
    return b"" if switch.queues else _if_reported(switch, port_number, marking.CONTROL_QUEUE)


def _if_reported(switch: Switch, port_number: int, queue: int) -> bytes:
    is_there = any(at == port_number and queue in ids for at, ids in switch.abilities.queues)
    return encoding.set_queue(queue) if is_there else b""
