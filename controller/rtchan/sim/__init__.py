"""Simulation in virtual time: packet by packet, and call by call."""
