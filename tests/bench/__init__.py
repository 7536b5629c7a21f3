"""The measurements behind `scripts/bench`. Each module has `run()`, which yields figures."""
