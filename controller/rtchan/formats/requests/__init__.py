"""A request's options as people write them, on the command line and in tables."""
