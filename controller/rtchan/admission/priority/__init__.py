"""Strict-priority ports, as OpenFlow switches have them, and their network calculus.

`load` holds the admission test and explains it, on the arithmetic of `curves`. `span` and `profile`
extend the test over time, and `discipline` presents it to the ledger. The other modules choose
among the classes and budgets that fit, and never decide whether one does.
"""
