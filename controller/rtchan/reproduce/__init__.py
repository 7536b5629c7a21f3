"""The papers' experiments: one module for each, with `def reproduce(run: Run) -> Report`."""
