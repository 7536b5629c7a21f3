"""Frozen data that every other layer shares. Integers throughout: b/s, bytes, ns."""
