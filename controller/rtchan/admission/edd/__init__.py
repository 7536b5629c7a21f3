"""Ports that send the frame with the earliest due date first. They exist only offline."""
