"""Which switches, links and hosts there are, and which of them work."""
