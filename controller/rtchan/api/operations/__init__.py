"""Every operation. Importing a module declares those in it."""

from rtchan.api.operation import OPERATIONS
from rtchan.api.operations import accounts, audit, channels, cluster, drains, network, tables

__all__ = ["OPERATIONS", "accounts", "audit", "channels", "cluster", "drains", "network", "tables"]
