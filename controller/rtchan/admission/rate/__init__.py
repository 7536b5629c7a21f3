"""Ports that reserve a rate for each channel, as weighted fair queueing does. Only offline."""
