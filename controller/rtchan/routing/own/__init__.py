"""Routers that users write: plain functions over a NetworkX graph.

`question.py` has what passes between rtchan and such a router, `calling.py` calls the function,
and `router.py` turns its routes into hops. `rtchan.plugins` finds the routers in files and
packages, and runs them in processes of their own.
"""
