"""Exit statuses, besides 0 for done."""

FAILED = 1
BAD_INPUT = 2
REFUSED = 3
INTERRUPTED = 130
