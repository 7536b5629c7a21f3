import socket


def require_private_network():
    """These tests start servers and set firewall rules, which must not touch the machine's."""
    with open("/proc/self/net/route") as table:
        routes = table.readlines()[1:]
    assert not routes, f"{socket.if_nameindex()} are in use here; run through scripts/isolated"
