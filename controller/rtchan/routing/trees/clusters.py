"""Destinations that lie close together, and the order in which a tree then reaches them."""

from collections.abc import Callable, Sequence

Distance = Callable[[str, str], float]


def clusters(hosts: Sequence[str], distance: Distance, gap: int, width: int) -> list[list[str]]:
    """Group hosts that lie close together, as in Widyono's section 5.1.4.

    A host joins the first cluster that has a member within `gap` of it and none further than
    `width`.
    """
    found: list[list[str]] = []
    for host in hosts:
        for cluster in found:
            apart = [distance(host, member) for member in cluster]
            if min(apart) <= gap and max(apart) <= width:
                cluster.append(host)
                break
        else:
            found.append([host])
    return found


def phases(groups: Sequence[Sequence[str]], distance: Distance) -> list[list[str]]:
    """The order in which a tree reaches clustered hosts, in three phases.

    First comes the most central of the clusters' centres, then the other centres, then all the
    rest.
    """

    def centre(hosts: Sequence[str]) -> str:
        return min(hosts, key=lambda host: max(distance(host, other) for other in hosts))

    centres = [centre(group) for group in groups]
    middle = centre(centres)
    rest = [
        host for group, own in zip(groups, centres, strict=True) for host in group if host != own
    ]
    return [[middle], [host for host in centres if host != middle], rest]
