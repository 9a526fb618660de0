"""Try each decision in turn, on one LP of the follower that starts from the last basis.

With the linking variables fixed, the optimal responses are those at which each row with a positive
multiplier is tight. The leader's best point with that decision is then one LP or MILP.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, multiple
from bilevel_milp.engine import Context, LinearSolver, Program, Verdict, reduce
from bilevel_milp.engine.milp import solve_to_zero_gap
from bilevel_milp.errors import listing
from bilevel_milp.features import Feature
from bilevel_milp.followers.oracle import LPOracle
from bilevel_milp.memo import once_per_problem
from bilevel_milp.methods.base import Method, Outcome
from bilevel_milp.presolve.tightening import Tighten
from bilevel_milp.problem import LEADER, Problem, entry_owners, linking
from bilevel_milp.reformulation.decisions import decisions
from bilevel_milp.reformulation.kkt import KKTConditions
from bilevel_milp.reformulation.relaxation import relaxation
from bilevel_milp.reformulation.standard_form import StandardForm, Standardise
from bilevel_milp.search.complementarity.solve import search

_MOST = 200_000  # Decisions.
_FEW_PAIRS = 40  # With fewer, a search of the KKT conditions is short whatever the problem.
_NODE_SHARE = 0.002  # Of the number of decisions: how many nodes that search gets first.


@dataclass(frozen=True)
class Enumeration(Method):
    """For integer linking variables that have few values, as under a small budget."""

    name = "enumeration"
    source = "Complete enumeration"
    exact = True
    accepts = frozenset({Feature.INTEGER_LEADER})

    def refusal(self, problem: Problem) -> str | None:
        if refusal := super().refusal(problem):
            return refusal
        links, names = linking(problem), problem.columns.names
        if (continuous := links & ~problem.columns.integer).any():
            which = listing(names[j] for j in np.flatnonzero(continuous))
            return f"continuous variables of the leader in the follower's rows ({which})"
        if _decisions(problem) is None:
            return (
                f"more than {_MOST:,} values of {listing(names[j] for j in np.flatnonzero(links))}"
            )
        return None

    def _is_promising(self, problem: Problem) -> bool:
        """Whether the decisions are few beside the follower's inequalities."""
        if (
            not problem.columns.integer.any()
            or not linking(problem).any()
            or Method.refusal(self, problem)
        ):
            return False
        program, own = relaxation(problem), entry_owners(problem) != LEADER
        pairs = np.isfinite([program.lower, program.upper])[
            :, own & (program.lower < program.upper)
        ].sum()
        if pairs < _FEW_PAIRS or self.refusal(problem):
            return False
        listed = _decisions(problem)
        return listed is not None and listed.shape[0] <= pairs**2

    def run(self, problem: Problem, context: Context) -> Outcome:
        steps, links = _decisions(problem), np.flatnonzero(linking(problem))
        assert steps is not None
        lowest = np.zeros(len(problem.columns))
        lowest[links] = relaxation(problem).with_whole_bounds().lower[links]
        problem, context = reduce(problem, context, Tighten())
        _search(problem, context, 1 + _NODE_SHARE * steps.shape[0])

        form, scaled = reduce(problem, context, Standardise())
        trial, least = _Trial(form, links, scaled), math.inf
        for start, end in pairwise(steps.indptr.tolist()):
            if context.is_settled or context.must_stop():
                return Outcome(context.termination())
            point = lowest.copy()
            point[links[steps.indices[start:end]]] += steps.data[start:end]
            least = min(least, trial.bound(point))
            context.nodes += 1
            context.tick()
        scaled.prove(min(least, scaled.objective))
        if not (context.is_settled or context.must_stop()):  # Some LP was not solved.
            search(*reduce(problem, context, KKTConditions()))
        return Outcome(context.termination())


@once_per_problem
def _decisions(problem: Problem) -> sparse.csr_array | None:
    program = relaxation(problem).with_whole_bounds()
    return decisions(program, np.flatnonzero(linking(problem)), _MOST)


def _search(problem: Problem, context: Context, nodes: float) -> None:
    """Search the KKT conditions for this many nodes."""
    inner = context.child(node_limit=nodes)
    search(*reduce(problem, inner, KKTConditions()))
    if inner.incumbent is not None:
        context.offer(inner.incumbent, inner.objective)
    context.nodes += inner.nodes
    context.prove(inner.bound)


class _Trial:
    """Settles one decision at a time, in the scaled form."""

    def __init__(self, form: StandardForm, links: Ints, context: Context) -> None:
        self._form, self._links, self._context = form, links, context
        self._oracle, self._solver = LPOracle(form, context), LinearSolver(form.program, context)
        rest = form.program.cost.copy()
        rest[links] = 0.0
        self._rate = multiple(rest, form.spread_cost)
        """What a unit of the follower's cost is to the leader, if that is all that it cares for."""

    def bound(self, point: Floats) -> float:
        """A bound at the point's decision. The best point that has it is offered, if it may win."""
        form, context, links = self._form, self._context, self._links
        verdict, response = self._oracle.solve(point[form.linking], None)
        if response is None:
            return math.inf if verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED) else -math.inf
        if self._rate is not None:
            bound = form.program.objective(point) + self._rate * float(form.cost @ response)
            if bound >= context.cutoff:
                return bound

        # A multiplier that is nearly zero may be noise, so no bound may rest on it.
        wide, narrow = (
            self._oracle.face(least).fixed(links, point[links])
            for least in (tolerances.PRICED, 0.0)
        )
        self._solver.set_bounds(wide.lower, wide.upper)
        if self._solver.solve(context.cutoff) in (Verdict.CUT_OFF, Verdict.INFEASIBLE):
            return self._solver.objective
        bound = self._best(narrow, offer=True)
        is_exact = (wide.lower == narrow.lower).all() and (wide.upper == narrow.upper).all()
        return bound if is_exact else self._best(wide, offer=False)

    def _best(self, face: Program, offer: bool) -> float:
        verdict, point = solve_to_zero_gap(face, self._context)
        if verdict not in (Verdict.OPTIMAL, Verdict.UNBOUNDED):
            return math.inf if verdict is Verdict.INFEASIBLE else -math.inf
        value = face.objective(point) if verdict is Verdict.OPTIMAL else -math.inf
        if offer:
            self._context.offer(point, value)
        return value
