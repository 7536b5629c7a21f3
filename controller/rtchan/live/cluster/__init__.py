"""Several controllers: one leads, and the others stand by."""
