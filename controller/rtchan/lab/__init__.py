"""An emulated network on one machine: Mininet, a private Open vSwitch, queues and probes."""
