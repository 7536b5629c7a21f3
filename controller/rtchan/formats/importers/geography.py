"""Where nodes are on the globe, and how long light takes between them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from rtchan.formats.importers.graph import Attributes, Graph

FIBRE_NS_PER_KM = 5000
"""Light in glass covers 200,000 km a second."""

_NORTH_KEYS, _EAST_KEYS = ("latitude", "lat"), ("longitude", "lon", "lng", "long")
KEYS = _NORTH_KEYS + _EAST_KEYS
"""The attributes from which a node's coordinates are read."""

_EARTH_RADIUS_KM = 6371.0


class Coordinates(NamedTuple):
    """A point on the globe, in degrees north and east."""

    latitude: float
    longitude: float

    @property
    def vector(self) -> tuple[float, float, float]:
        """The same point on a sphere of radius 1, as x, y and z."""
        north, east = math.radians(self.latitude), math.radians(self.longitude)
        return math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)


def distance_km(one: Coordinates, other: Coordinates) -> float:
    """The distance along the great circle.

    >>> round(distance_km(Coordinates(0, 0), Coordinates(90, 0)))
    10008
    """
    return 2 * _EARTH_RADIUS_KM * math.asin(min(1, math.dist(one.vector, other.vector) / 2))


def stated_places(graph: Graph) -> dict[str, Coordinates]:
    """The coordinates that the file gives its nodes.

    If over a tenth cannot be degrees, none is used, as in SNDlib's networks that are drawn on a
    grid.
    """
    places = {key: place for key, data in graph.nodes.items() if (place := _place(data))}
    valid = {
        key: Coordinates(north, east - 360 if east > 180 else east)
        for key, (north, east) in places.items()
        if abs(north) <= 90 and -180 <= east <= 360
    }
    if 10 * len(valid) < 9 * len(places):
        valid = {}
    graph.notes["nodes whose coordinates are not degrees, and were not used"] += len(places) - len(
        valid
    )
    return valid


def with_neighbours(
    places: Mapping[str, Coordinates], links: Iterable[tuple[str, str]]
) -> dict[str, Coordinates]:
    """Add a guess for each node without coordinates, amid its neighbours that have some by then."""
    neighbours = defaultdict(list)
    for near, far in links:
        neighbours[near].append(far)
        neighbours[far].append(near)
    known, fresh = dict(places), dict(places)
    while fresh:
        beside = {other: None for key in fresh for other in neighbours[key] if other not in known}
        fresh = {
            key: _middle(known[each] for each in neighbours[key] if each in known) for key in beside
        }
        known |= fresh
    return known


def _middle(places: Iterable[Coordinates]) -> Coordinates:
    x, y, z = map(sum, zip(*(place.vector for place in places), strict=True))
    return Coordinates(
        math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x))
    )


def _place(data: Attributes) -> Coordinates | None:
    north, east = (
        next(filter(None, map(data.get, keys)), "") for keys in (_NORTH_KEYS, _EAST_KEYS)
    )
    try:
        place = Coordinates(
            *(float(each.replace(",", ".").replace("−", "-")) for each in (north, east))
        )
    except ValueError:
        return None
    return place if all(map(math.isfinite, place)) else None
