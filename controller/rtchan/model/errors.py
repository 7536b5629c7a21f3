"""Exceptions, for bad input and faults. A refusal is a value and not one of these."""

from collections.abc import Iterable


class RtchanError(Exception):
    """Something failed. The message is written for the user."""


class InputError(RtchanError, ValueError):
    """The input is wrong, and nothing was changed."""


class NotFoundError(InputError):
    """The input names a channel that does not exist."""


class UnavailableError(RtchanError):
    """The controller cannot serve this now. Asking again later is harmless."""


def quoted(text: object, limit: int = 60) -> str:
    """Users' text, made short and printable for a message."""
    shown = str(text)
    return repr(shown if len(shown) <= limit else shown[:limit] + "…")


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A suggestion to append to a message, or nothing if no known name is close."""
    from difflib import get_close_matches

    names = list(known)
    with_unit = [each for each in names if each.startswith(f"{name}_")]
    close = with_unit or get_close_matches(name[:100], names, n=1, cutoff=0.5)
    return f" (did you mean {close[0]}?)" if close else ""
