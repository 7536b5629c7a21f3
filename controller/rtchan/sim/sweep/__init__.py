"""Blocking against offered load: random requests come and go, and the real service decides them.

`workload.py` draws the requests, and `replication.py` plays one run of them. `parallel.py` spreads
the runs over the processor's cores, `points.py` makes estimates of them, and `picture.py` draws.
"""
