"""Strict-priority ports, as OpenFlow switches have them, and their network calculus."""
