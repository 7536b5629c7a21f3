"""What this machine can emulate. Each answer comes from trying, in a namespace of its own."""

from rtchan.host.programs import PACKAGES, locate, succeeds

_ESSENTIALS = {
    "veth": "ip link add name a type veth peer name b",
    "sch_htb": "tc qdisc add dev lo root htb",
    "sch_tbf": "tc qdisc add dev lo root tbf rate 1mbit burst 2000 limit 2000",
    "ifb": "ip link add name a type ifb",
    "cls_u32": "tc qdisc add dev lo ingress; tc filter add dev lo ingress u32 match u32 0 0",
}


def missing_packages() -> list[str]:
    return sorted({package for program, package in PACKAGES.items() if not locate(program)})


def can_make_namespaces() -> bool:
    return succeeds("unshare", "--net", "--mount", "true")


def missing_modules() -> list[str]:
    """Kernel modules without which there is no lab."""
    return [module for module, trial in _ESSENTIALS.items() if not _works(trial)]


def has_kernel_datapath() -> bool:
    """Asking for the family loads the module, where there is one."""
    return succeeds("genl", "ctrl", "get", "name", "ovs_datapath")


def has_userspace_datapath() -> bool:
    return _works("ip tuntap add name a mode tap")


def has_netem() -> bool:
    return _works("tc qdisc add dev lo root netem delay 1ms")


def can_forward_at_egress() -> bool:
    """Whether nftables can hand a host's packets to its pacer, as it can from Linux 5.16."""
    chain = "chain c { type filter hook egress device lo priority 0; fwd to lo; }"
    return _works(f"nft 'table netdev t {{ {chain}; }}'")


def _works(trial: str) -> bool:
    return succeeds("unshare", "--net", "sh", "-ec", f"PATH=$PATH:/usr/sbin:/sbin; {trial}")
