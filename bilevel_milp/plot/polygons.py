"""Convex polygons in rational arithmetic, so that a segment or a point needs no tolerance."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from bilevel_milp import tolerances

Point = tuple[Fraction, Fraction]
Polygon = list[Point]
"""Corners in order: none, one for a point, two for a segment."""

_FAR = Fraction(10**120)
PLANE: Polygon = [(-_FAR, -_FAR), (_FAR, -_FAR), (_FAR, _FAR), (-_FAR, _FAR)]
"""A square so large that a corner anywhere near its rim stands for a direction without end."""


def is_near(point: Point) -> bool:
    return max(map(abs, point)) ** 2 < _FAR


def exact(value: float) -> Fraction:
    """The number that was meant: 1/10 for 0.1, and 1/3 for 1 / 3."""
    written = Fraction(repr(float(value)))
    simple = written.limit_denominator(10_000)
    return simple if abs(simple - written) <= tolerances.NEGLIGIBLE * abs(written) else written


class Half(NamedTuple):
    """The half-plane `a x + b y <= limit`."""

    a: Fraction
    b: Fraction
    limit: Fraction

    def room(self, point: Point) -> Fraction:
        return self.limit - self.a * point[0] - self.b * point[1]

    def opposite(self) -> Half:
        return Half(-self.a, -self.b, -self.limit)

    def above(self, step: Fraction) -> Half:
        """The points `(x, y)` for which `(x, y + step)` is in this half-plane."""
        return Half(self.a, self.b, self.limit - self.b * step)


def sides(polygon: Polygon) -> Iterator[tuple[Point, Point]]:
    return zip(polygon, polygon[1:] + polygon[:1], strict=True)


def between(start: Point, end: Point, share: Fraction) -> Point:
    return start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1])


def clip(polygon: Polygon, halves: Iterable[Half]) -> Polygon:
    for half in halves:
        corners = []
        for start, end in sides(polygon):
            here, there = half.room(start), half.room(end)
            if here >= 0:
                corners.append(start)
            if here * there < 0:
                corners.append(between(start, end, here / (here - there)))
        polygon = list(dict.fromkeys(corners))
    return polygon


@dataclass(frozen=True)
class Quadratic:
    """`(xx x^2 + 2 xy x y + yy y^2) / 2 + x x + y y`."""

    xx: Fraction
    xy: Fraction
    yy: Fraction
    x: Fraction
    y: Fraction

    def at(self, point: Point) -> Fraction:
        x, y = point
        return (self.xx * x / 2 + self.xy * y + self.x) * x + (self.yy * y / 2 + self.y) * y

    def candidates(self, polygon: Polygon) -> list[Point]:
        """Points of the polygon among which is a minimiser: corners and stationary points."""
        points, half = list(polygon), Fraction(1, 2)
        for start, end in sides(polygon):
            first, middle, last = self.at(start), self.at(between(start, end, half)), self.at(end)
            bend = first - 2 * middle + last
            share = half + (first - last) / (4 * bend) if bend > 0 else half
            if 0 < share < 1:
                points.append(between(start, end, share))
        if self.xx or self.yy:
            flat = Half(self.xx, self.xy, -self.x), Half(self.xy, self.yy, -self.y)
            level = clip(polygon, [*flat, *(half.opposite() for half in flat)])
            points += level if len(level) < 2 else DISTANCE.candidates(level)
        return points


DISTANCE = Quadratic(*map(Fraction, (1, 0, 1, 0, 0)))
"""Half the squared distance from the origin."""
