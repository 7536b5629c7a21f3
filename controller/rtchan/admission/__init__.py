"""The ledger of reservations over time, and the test that guards it.

Start with `ledger`, which says how a channel is tested and reserved. `discipline` is what the
ledger needs from a port's scheduler, and `priority.load` is the test that OpenFlow switches get.
"""
