"""Real-time channels on OpenFlow switches.

The names here are the public ones. Each is loaded when first used, so commands start fast.
"""

from importlib import import_module

TYPE_CHECKING = False  # importing typing would come before a command can take Ctrl-C
if TYPE_CHECKING:
    from rtchan.client import AccessError, Client, HeldChannel, Refused, channel
    from rtchan.client.offline import plan
    from rtchan.model.errors import InputError, NotFoundError, RtchanError, UnavailableError

__all__ = [
    "AccessError",
    "Client",
    "HeldChannel",
    "InputError",
    "NotFoundError",
    "Refused",
    "RtchanError",
    "UnavailableError",
    "channel",
    "plan",
]


def __getattr__(name: str) -> object:
    for module in ("model.errors", "client", "client.offline") if name in __all__ else ():
        if found := getattr(import_module(f"rtchan.{module}"), name, None):
            return found
    raise AttributeError(f"module 'rtchan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
