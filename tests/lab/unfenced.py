"""Loaded before rtchan.app: takes fencing out, to show that the checker notices."""

import tests.lab.stubborn  # noqa: F401
from rtchan.live.cluster.member import Member
from rtchan.live.controller import Controller
from rtchan.store.etcd.election import Election
from rtchan.store.etcd.rows import Rows

Election.fence = lambda election, term: []
Rows.unchanged = lambda rows: []
Member.connection = Controller.connection
