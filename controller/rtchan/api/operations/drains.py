"""Taking a switch or a link out of service, and giving it back."""

from typing import Annotated

from pydantic import Field
from typing_extensions import TypedDict

from rtchan.api.access import OPERATORS
from rtchan.api.inputs import Arguments, Name
from rtchan.api.operation import Call, operation


class Drain(Arguments):
    """The switch or link to take out of service, or to give back."""

    nodes: Annotated[list[Name], Field(min_length=1, max_length=2)] = Field(
        description="A switch, or the two ends of a link.", examples=[["s1", "s2"]]
    )


class MovedJson(TypedDict):
    """A channel that was moved to another route, with its bound after and before."""

    id: str
    bound_ns: int
    old_bound_ns: int


class StuckJson(TypedDict):
    """A channel that could not be moved off yet. It keeps working, and moves when it can."""

    id: str
    message: str


class DrainJson(TypedDict):
    """`drained` holds every switch and link that is out of service now."""

    moved: list[MovedJson]
    stuck: list[StuckJson]
    drained: list[list[str]]


@operation("drain", OPERATORS)
def drain(call: Call, arguments: Drain) -> DrainJson:
    """Move the channels off a switch or link without loss, and put no new ones there."""
    controller = call.controller
    moved, stuck = controller.drain(arguments.nodes)
    return {
        "moved": [
            {"id": after.id, "bound_ns": after.bound_ns, "old_bound_ns": before.bound_ns}
            for before, after in moved
        ],
        "stuck": [{"id": channel_id, "message": why} for channel_id, why in stuck.items()],
        "drained": [list(target) for target in controller.drained],
    }


@operation("undrain", OPERATORS)
def undrain(call: Call, arguments: Drain) -> DrainJson:
    """Give a drained switch or link back. The channels that left it stay where they are."""
    call.controller.undrain(arguments.nodes)
    return {"moved": [], "stuck": [], "drained": [list(it) for it in call.controller.drained]}
