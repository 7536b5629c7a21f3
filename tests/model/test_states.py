"""The table of a channel's states and events, and the page that draws it."""

from dataclasses import replace
from typing import get_args

import pytest

from rtchan.admission.ledger import Ledger
from rtchan.formats.network.files import load_network
from rtchan.model.quantity import MS
from rtchan.model.states import TRANSITIONS, EventKind
from rtchan.service.channel_table import ChannelTable
from rtchan.service.lifecycle import Lifecycle
from rtchan.service.service import Service
from tests.manual import CHECKOUT
from tests.networks import MBPS, request_of


def test_the_manual_has_each_row_of_the_table_and_no_other():
    assert list(TRANSITIONS) == list(get_args(EventKind))
    rows = [
        f"| `{event}` | {', '.join(each or 'nothing' for each in before)} | {', '.join(after)}"
        f" | {meaning} |"
        for event, (before, after, meaning) in TRANSITIONS.items()
    ]
    page = (CHECKOUT / "docs" / "concepts.md").read_text()
    assert page.partition("|---|---|---|---|\n")[2].splitlines() == rows


def test_a_step_that_the_table_does_not_allow_is_not_made():
    network = load_network("line:2")
    active = Service(network).request(request_of("h1", "h2", MBPS, 50 * MS), 0).outcome
    table = ChannelTable(Ledger(network))
    with pytest.raises(AssertionError, match="cannot take a channel from ended to active"):
        Lifecycle(table, lambda _: 0).record(replace(active, status="ended"), active, "repaired")
    assert (table.channels, table.ledger.reservations) == ({}, {})
