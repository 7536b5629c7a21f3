"""Keeps the text along a drawn route readable: the names of its nodes, and its hops' labels."""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from matplotlib.transforms import Bbox

ON_ROUTE = "on the route"
"""The Matplotlib label that marks an annotation as the name of a node on the route."""

_DISTANCES_PT = (7, 14, 24, 36, 50, 70)
_TURNS_DEGREES = (0, 180, 30, -30, 150, -150, 60, -60, 120, -120, 90, -90)
"""The directions in which to look for room, counted from the preferred one."""
_FRAME_PT = 4
"""How far a name's frame reaches beyond its letters."""
_ARROW_PT = 10


class Arrow(NamedTuple):
    """The arrow on a hop, in the layout's coordinates, and the label that goes with it."""

    place: complex
    ahead: complex
    label: str


def label_route(axes: Any, arrows: Sequence[Arrow], colour: str) -> None:
    """Move the route's names off each other, and write each label near its arrow.

    Call this last, since it measures what is drawn.
    """
    figure = axes.figure
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    point = figure.dpi / 72
    taken: list[Bbox] = []
    for name in axes.texts:
        if name.get_label() == ON_ROUTE:
            taken.append(_settle(name, taken, _FRAME_PT * point))
    others = [name for name in axes.texts if name.get_label() != ON_ROUTE]
    taken += [name.get_window_extent().padded(_FRAME_PT * point / 2) for name in others]
    for arrow in arrows:
        x, y = axes.transData.transform((arrow.place.real, arrow.place.imag))
        taken.append(Bbox([(x, y), (x, y)]).padded(_ARROW_PT * point / 2))
    for place, ahead, label in filter(lambda arrow: arrow.label, arrows):
        text = axes.annotate(
            label,
            (place.real, place.imag),
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            color=colour,
            fontsize=9,
            zorder=5.5,
            bbox={"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.95},
        )
        taken.append(_settle(text, taken, point, aside=ahead * 1j))
        # A thin line leads from the arrow to the label, which may have had to go some way off.
        x, y = axes.transData.inverted().transform(taken[-1].get_points().mean(axis=0))
        axes.plot([place.real, x], [place.imag, y], color=colour, lw=0.6, zorder=2)


def _settle(text: Any, taken: Sequence[Bbox], margin: float, aside: complex = 1j) -> Bbox:
    """Move a text to the nearest spot in the figure where it covers least, and return its box."""
    figure, box = text.figure, text.get_window_extent().padded(margin)
    point = figure.dpi / 72
    best, least = 0j, math.inf
    for step in _steps(aside, box, point):
        moved = box.translated(step.real, step.imag)
        is_inside = figure.bbox.count_contains(moved.corners()) == 4
        if is_inside and (covered := moved.count_overlaps(taken)) < least:
            best, least = step, covered
            if not covered:
                break
    text.set_position((best.real / point, best.imag / point))
    placed: Bbox = box.translated(best.real, best.imag)
    return placed


def _steps(aside: complex, box: Bbox, point: float) -> Iterator[complex]:
    """The ways in which a box may be moved, the shortest first."""
    yield 0j
    for distance_pt in _DISTANCES_PT:
        for turn in _TURNS_DEGREES:
            way = cmath.rect(1, cmath.phase(aside) + math.radians(turn))
            reach = (abs(way.real) * box.width + abs(way.imag) * box.height) / 2
            yield way * (distance_pt * point + reach)
