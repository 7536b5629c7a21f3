"""Asking a controller for channels, the same way from a host and as an operator."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rtchan.client.connection import Client
from rtchan.client.errors import AccessError, Refused
from rtchan.client.held import HeldChannel, hold, wait_for_start
from rtchan.client.options import request_arguments, with_keyword_advice

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from rtchan.client.option_types import RequestOptions

__all__ = ["AccessError", "Client", "HeldChannel", "Refused", "channel"]


@contextmanager
@with_keyword_advice
def channel(
    destination: str | Sequence[str],
    *,
    client: Client | None = None,
    **options: Unpack[RequestOptions],
) -> Iterator[HeldChannel]:
    """Holds a channel for the length of a `with` block, which is entered once it has started.

    The options are those of `rtchan request`. Raises `Refused` if the channel does not fit.
    """
    arguments = request_arguments(destination, options)
    with hold(client or Client(), arguments) as held:
        wait_for_start(held)
        yield held
