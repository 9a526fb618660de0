"""Reductions: steps that restate a problem, and map its points and bounds back (postsolve).

A reduction turns `min f(z) over Z` into `min g(w) over W`, with `f(invert(w)) = unit * g(w)`. If
the two are equivalent, points and bounds both map back. A relaxation gives only bounds, and a
restriction only points. The design is that of CVXPY's reductions.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Generic, Literal, TypeVar

from bilevel_milp.arrays import Floats
from bilevel_milp.engine.context import Context

A = TypeVar("A")
B = TypeVar("B")


@dataclass(frozen=True, eq=False)
class Reduced(Generic[B]):
    """What a reduction made. Unless a subclass says otherwise, it only appended columns.

    Attributes:
        parts: One problem, or several for a decomposition.
        width: How many of the first columns are the original problem's; None for all.
        objective_unit: The original objective is this many times the reduced one.
    """

    parts: Sequence[B]
    _: KW_ONLY
    relation: Literal["equivalent", "relaxation", "restriction"] = "equivalent"
    width: int | None = None
    objective_unit: float = 1.0

    @property
    def part(self) -> B:
        """The only one."""
        (part,) = self.parts
        return part

    def invert(self, points: Sequence[Floats]) -> Floats:
        """The original problem's point, from one for each part."""
        return points[0][: self.width]

    def invert_bound(self, bounds: Sequence[float] | Floats) -> float:
        """The original problem's bound, from one for each part."""
        return bounds[0] * self.objective_unit

    def forward(self, point: Floats) -> Sequence[Floats] | None:
        """Each part's start, from a feasible point of the original; None if it is not known."""
        return None


class Reduction(ABC, Generic[A, B]):
    def accepts(self, problem: A) -> bool:
        """Whether the reduction applies. This solves nothing."""
        return True

    @abstractmethod
    def apply(self, problem: A, context: Context) -> Reduced[B] | None:
        """The reduced problem, or None if there turns out to be nothing to reduce."""


def reduce(problem: Any, context: Context, *steps: Reduction[Any, Any]) -> tuple[Any, Context]:
    """Apply in turn the steps that accept. The new context maps points and bounds back."""
    for step in steps:
        if step.accepts(problem) and (reduced := step.apply(problem, context)) is not None:
            problem, context = reduced.part, context.through(reduced)
    return problem, context
