"""Real-time channels on OpenFlow switches."""
