"""`region`: the textbook picture of a problem in two variables."""

from __future__ import annotations

from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from bilevel_milp.arrays import Floats
from bilevel_milp.plot import canvas
from bilevel_milp.plot.plane import Optimum, Piece, Plane
from bilevel_milp.plot.polygons import DISTANCE, Half, Point, Polygon, clip, is_near
from bilevel_milp.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def region(model: Any, ax: Axes | None = None) -> Axes:
    """Draw the constraint region, the inducible region, and the relaxed and bilevel optima.

    The model has one leader's and one follower's variable, either of which may be integer. All is
    computed exactly from its rows. The relaxed optimum is the leader's if it chose both variables.
    """
    plane = Plane(model if isinstance(model, Problem) else Problem.from_pyomo(model))
    relaxed = plane.optimum([Piece(cell) for cell in plane.cells])
    bilevel = plane.optimum(plane.inducible)
    ax = canvas.axes(ax, height=4.4)
    view = _View(ax, plane, [best.point for best in (relaxed, bilevel) if best])
    entries: dict[str, Any] = {}

    def show(label: str, polygons: list[Polygon], **style: Any) -> None:
        for polygon in polygons:
            if artist := view.draw(polygon, label, **style):
                entries[label] = artist

    show("constraint region", [plane.region], color=canvas.GREY, fill=canvas.PALE, lw=1, ms=4)
    if plane.integer.any():
        show("its integer part", plane.cells, color=canvas.GREY, lw=1, ms=3.5)
    rejected = [piece.corners for piece in plane.rejected if len(piece.corners) == 2]
    show("responses that the leader must avoid", rejected, color=canvas.BLUE, lw=1.2, ls=":")
    inducible = sorted((piece.corners for piece in plane.inducible), key=len)
    if not plane.integer.any():  # A point at the end of a segment would show as a knot.
        ends = {corner for corners in inducible if len(corners) > 1 for corner in corners}
        inducible = [c for c in inducible if len(c) > 1 or c[0] not in ends]
    show("inducible region", inducible, color=canvas.BLUE, fill=canvas.SKY, lw=3, ms=7, zorder=3)
    for point in _open_ends(plane.inducible):
        view.draw([point], "open end", color=canvas.BLUE, mfc="white", ms=7, zorder=4)

    if bilevel and (curve := view.level_curve(plane, bilevel.point)):
        entries["leader's level curve"] = curve
    if relaxed:
        label = _caption("relaxed", plane, relaxed)
        show(label, [[relaxed.point]], color=canvas.INK, marker="s", mfc="white", ms=8, zorder=5)
    if bilevel:
        label, face = _caption("bilevel", plane, bilevel), canvas.RED if bilevel.attained else "w"
        show(label, [[bilevel.point]], color=canvas.RED, marker="*", mfc=face, ms=15, zorder=6)
    for name, best, parts in (("relaxed", relaxed, plane.cells), ("bilevel", bilevel, inducible)):
        if not best:
            verdict = "unbounded" if parts else "infeasible"
            entries[f"the {name} problem is {verdict}"] = ax.plot([], [], ls="")[0]

    x, y = plane.names[0], plane.names[1].removeprefix(f"{plane.problem.followers[0].name}.")
    ax.set(xlabel=f"{canvas.plain(x)} (leader)", ylabel=f"{canvas.plain(y)} (follower)")
    ax.locator_params("x", integer=plane.integer[0])
    ax.locator_params("y", integer=plane.integer[1])
    canvas.legend_below(ax, entries)
    return ax


def _caption(kind: str, plane: Plane, best: Optimum) -> str:
    x, y = (canvas.number(float(value), 4) for value in best.point)
    noun = "optimum" if best.attained else "limit, not attained,"
    return f"{kind} {noun} {canvas.number(plane.value(best.point))} at ({x}, {y})"


def _open_ends(pieces: list[Piece]) -> set[Point]:
    """The corners that no piece holds."""

    def held(point: Point) -> bool:
        return any(
            piece.holds(point) and min(piece.corners) <= point <= max(piece.corners)
            for piece in pieces
            if piece.corners[0][1] == point[1]  # Pieces with open ends are level segments.
        )

    missed = {corner for piece in pieces for corner in piece.corners if not piece.holds(corner)}
    return {corner for corner in missed if not held(corner)}


class _View:
    """The window that holds every corner, with more room on the sides where the region goes on."""

    def __init__(self, ax: Axes, plane: Plane, optima: list[Point]) -> None:
        shapes = [plane.region, *(piece.corners for piece in plane.inducible + plane.rejected)]
        corners = [corner for shape in shapes for corner in shape]
        near = [point for point in corners + optima if is_near(point)]
        near = near or sorted(DISTANCE.candidates(plane.region), key=DISTANCE.at)[:1]
        points = np.array(near, dtype=float) if near else np.zeros((1, 2))
        low, high = points.min(axis=0), points.max(axis=0)
        span = np.where(high > low, high - low, np.maximum(np.abs(high), 1))
        every = np.array(corners or points, dtype=float)
        self.low: Floats = low - span * np.where(every.min(axis=0) < low, 0.35, 0.08)
        self.high: Floats = high + span * np.where(every.max(axis=0) > high, 0.35, 0.08)
        self.ax = ax
        ax.set(xlim=(self.low[0], self.high[0]), ylim=(self.low[1], self.high[1]))
        (left, bottom), (right, top) = self.low - span, self.high + span
        edges = (-1, 0, -left), (1, 0, right), (0, -1, -bottom), (0, 1, top)
        self._beyond = [Half(*map(Fraction, edge)) for edge in edges]

    def draw(self, polygon: Polygon, label: str, fill: str = "none", **style: Any) -> Any:
        corners = np.array(clip(polygon, self._beyond), dtype=float)
        if len(corners) > 2:
            outline = {"edgecolor": style["color"], "lw": style["lw"]}
            return self.ax.fill(*corners.T, facecolor=fill, label=label, **outline)[0]
        if len(corners) == 2:
            return self.ax.plot(*corners.T, label=label, solid_capstyle="round", **style)[0]
        if len(corners) == 1:
            return self.ax.plot(*corners.T, label=label, **{"marker": "o", **style, "ls": ""})[0]
        return None

    def level_curve(self, plane: Plane, through: Point) -> Any:
        x, y = np.meshgrid(*np.linspace(self.low, self.high, 200).T)
        xx, xy, yy, by_x, by_y = map(float, vars(plane.leader).values())
        values = (xx * x / 2 + xy * y + by_x) * x + (yy * y / 2 + by_y) * y
        level = float(plane.leader.at(through))
        if not values.min() < level < values.max():
            return None
        self.ax.contour(x, y, values, [level], colors=canvas.RED, linewidths=1, linestyles="--")
        return self.ax.plot([], [], color=canvas.RED, lw=1, ls="--")[0]
