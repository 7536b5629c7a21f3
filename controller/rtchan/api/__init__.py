"""One set of operations, served in-band and over HTTP, with metrics and the dashboard."""
