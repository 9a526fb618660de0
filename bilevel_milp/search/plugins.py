"""What a branch-and-cut algorithm supplies to the tree. The kinds of plug-in are SCIP's.

A node may be any dataclass with a `bound`. The tree alone prunes, counts nodes and keeps the bound.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

from bilevel_milp.arrays import Floats
from bilevel_milp.engine import Verdict
from bilevel_milp.search.plain import from_bytes, to_bytes
from bilevel_milp.search.queue import N, NodeQueue

S = TypeVar("S", bound="NodeSolution")
S_contra = TypeVar("S_contra", contravariant=True)


class UnsolvedError(Exception):
    """An LP that a plug-in needed ended without a verdict."""


@dataclass(slots=True, kw_only=True)
class NodeSolution:
    """A node's relaxed solution. Each relaxation adds what its other plug-ins need."""

    bound: float
    """No feasible point of the node is below this."""
    pruned_bound: float = math.inf
    """The least bound of any part that a plug-in left out for being above the cutoff."""


class Cut(NamedTuple):
    """`row @ z <= upper`, which holds at every feasible point."""

    row: Floats
    upper: float


class Relaxation(ABC, Generic[N, S]):
    root: N
    node_bytes = 0
    """What the arrays of an open node may take."""
    node_classes: ClassVar[tuple[type, ...]] = ()
    """The dataclasses that a node is made of."""

    @abstractmethod
    def solve(self, node: N) -> S | Verdict:
        """The solution, or the verdict if there is none. `INFEASIBLE` and `CUT_OFF` prune."""

    def add_cuts(self, solution: S, cuts: Sequence[Cut]) -> None:
        raise TypeError(f"{type(self).__name__} takes no cuts.")

    def accept(self, solution: S) -> None:
        """No rule branches on this solution. Offer it, if that makes it feasible."""

    def encode(self, nodes: Sequence[N]) -> bytes:
        """The nodes for another process or a later run, which may not hold a pickle."""
        return to_bytes(list(nodes))

    def hints(self, nodes: Sequence[N]) -> bytes:
        """What would only save another process time on these nodes. It is never saved."""
        return b""

    def decode(self, data: bytes, hints: bytes) -> Sequence[N]:
        return from_bytes(data, self.node_classes)


class Separator(Protocol[S_contra]):
    def separate(self, solution: S_contra) -> Sequence[Cut]:
        """Cuts that the solution breaks. The node is solved again until there are none."""


class Heuristic(Protocol[S_contra]):
    def improve(self, solution: S_contra) -> None:
        """Offer the context any feasible point that the solution leads to."""


class Propagator(Protocol[S_contra]):
    def propagate(self, solution: S_contra) -> None:
        """Tighten what the node's children inherit."""


class BranchingRule(ABC, Generic[N, S]):
    @abstractmethod
    def branch(self, node: N, solution: S) -> Sequence[N] | None:
        """Children that cover the node's feasible points, or None to leave it to the next rule."""

    def branch_unsolved(self, node: N, bound: float) -> Sequence[N] | None:
        """The same for a node that has no solution to go by."""
        return None

    def learn(self, node: N, solution: S | None) -> None:
        """Hear how a node turned out. None is an infeasible one."""


class Learner(Protocol):
    """Has something besides nodes that other processes and later runs should know."""

    def lessons(self) -> Any:
        """A copy of what it knows, as plain data."""

    def adopt(self, lessons: Any) -> None:
        """Take in another's lessons, perhaps again. The search may be running meanwhile."""


@dataclass(frozen=True)
class Plugins(Generic[N, S]):
    relaxation: Relaxation[N, S]
    rules: Sequence[BranchingRule[N, S]]
    separators: Sequence[Separator[S]] = ()
    heuristics: Sequence[Heuristic[S]] = ()
    propagators: Sequence[Propagator[S]] = ()
    learners: Mapping[str, Learner] = field(default_factory=dict)
    dives: Callable[[N, N, NodeQueue[N]], bool] | None = None
    """Given a node and its best child, whether that child goes before all the open nodes."""

    def lessons(self) -> dict[str, Any]:
        return {name: learner.lessons() for name, learner in self.learners.items()}

    def adopt(self, lessons: Mapping[str, Any]) -> None:
        """Another release may have had other learners."""
        for name in self.learners.keys() & lessons.keys():
            self.learners[name].adopt(lessons[name])
