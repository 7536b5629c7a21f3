"""Loaded before rtchan.app: takes fencing out, to show that the checker notices."""

import tests.lab.stubborn  # noqa: F401
from rtchan.live.controller import Controller
from rtchan.live.member import Member
from rtchan.store.election import Election
from rtchan.store.etcd_rows import Rows

Election.fence = lambda election, term: []
Rows.unchanged = lambda rows: []
Member.connection = Controller.connection
