"""Which change is decided next, so that none holds up the others."""
