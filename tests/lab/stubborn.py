"""Loaded before rtchan.app: once it has led, this controller never doubts that it still does.

That is how a leader behaves if it is paused just after each of its own checks.
"""

from rtchan.store.etcd.election import Election

_own_term = Election.own_term.fget


def _first_term(election):
    election.first_term = getattr(election, "first_term", None) or _own_term(election)
    return election.first_term


Election.own_term = property(_first_term)
