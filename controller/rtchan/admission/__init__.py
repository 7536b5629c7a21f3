"""The ledger of reservations over time, and the test that guards it."""
