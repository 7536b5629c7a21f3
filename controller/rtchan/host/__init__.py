"""What is done on a host's own interface. Standard library only, so that commands start fast."""
