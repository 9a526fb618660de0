"""Try each decision in turn, on one LP of the follower that starts from the last basis.

With the linking variables fixed, the optimal responses are those at which each row with a positive
multiplier is tight. The leader's best point with that decision is then one LP or MILP.

Where the leader wants the follower's cost high, any feasible response bounds a decision. So each
optimal response is first repaired for the neighbouring decisions, and most of them need no LP.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, multiple
from bilevel_milp.engine import Context, Halt, LinearSolver, Program, Verdict, reduce
from bilevel_milp.engine.milp import solve_to_zero_gap
from bilevel_milp.engine.qp import prove_relaxation
from bilevel_milp.errors import listing
from bilevel_milp.features import Feature
from bilevel_milp.followers.oracle import LPOracle, Response
from bilevel_milp.memo import once_per_problem
from bilevel_milp.methods.base import Method, Outcome
from bilevel_milp.presolve.tightening import Tighten
from bilevel_milp.problem import LEADER, Problem, entry_owners, linking
from bilevel_milp.reformulation.decisions import decisions, neighbourhoods
from bilevel_milp.reformulation.kkt import KKTConditions
from bilevel_milp.reformulation.relaxation import relaxation
from bilevel_milp.reformulation.standard_form import StandardForm, Standardise
from bilevel_milp.search.complementarity.solve import search, search_tree

_MOST = 200_000  # Decisions.
_FEW_PAIRS = 40  # With fewer, a search of the KKT conditions is short whatever the problem.
_NODE_SHARE = 0.1  # Of the number of decisions: how many nodes that search gets first.
_USUAL_PAIRS = 300  # With more, its nodes are slow, and it gets fewer.
_FEWEST_NEIGHBOURS = 6  # Repairing a response costs about as much as so many LPs.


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
        lowest = relaxation(problem).with_whole_bounds().lower[links]
        problem, context = reduce(problem, context, Tighten())
        form, scaled = reduce(problem, context, Standardise())
        trial = _Trial(form, links, scaled)
        try:
            prove_relaxation(form.program, scaled)
            if steps.shape[0] and not trial.is_opposed:  # The relaxation may then be nearly tight.
                trial.bound(lowest + steps[[0]].toarray()[0])
                system, inner = reduce(problem, context, KKTConditions())
                share = _NODE_SHARE * _USUAL_PAIRS / max(len(system.first), _USUAL_PAIRS)
                search_tree(system, inner).tree.search(share * steps.shape[0])
            scaled.prove(min(_least_bound(steps, lowest, trial, scaled), scaled.objective))
        except Halt:
            return Outcome(context.termination())
        if not (context.is_settled or context.must_stop()):  # Some LP was not solved.
            search(*reduce(problem, context, KKTConditions()))
        return Outcome(context.termination())


@once_per_problem
def _decisions(problem: Problem) -> sparse.csr_array | None:
    program = relaxation(problem).with_whole_bounds()
    return decisions(program, np.flatnonzero(linking(problem)), _MOST)


def _least_bound(
    steps: sparse.csr_array, lowest: Floats, trial: "_Trial", context: Context
) -> float:
    """Settle every decision. Those next to a centre that was good for the leader go first."""
    count = steps.shape[0]
    bounds, promise = np.full(count, -math.inf), np.zeros(count)
    groups = neighbourhoods(steps, _FEWEST_NEIGHBOURS) if trial.is_opposed else []
    unused = np.ones(len(groups), dtype=bool)
    # A decision is in several groups, so those that are still mostly open go first.
    for share, (k, (rows, moved)) in product((0.6, 0.3, 0.0), enumerate(groups)):
        enough = max(share * len(rows), _FEWEST_NEIGHBOURS)
        if unused[k] and (bounds[rows] < context.cutoff).sum() >= enough:
            unused[k] = False
            decisions = lowest + steps[rows].toarray()
            centre = decisions[0] - (np.arange(len(lowest)) == moved[0])
            value, near = trial.with_neighbours(centre, decisions)
            bounds[rows], promise[rows] = np.maximum(bounds[rows], near), promise[rows] + value
    tried = 0
    for k in promise.argsort(kind="stable").tolist():
        if bounds[k] < context.cutoff:
            span, decision = slice(*steps.indptr[k : k + 2]), lowest.copy()
            decision[steps.indices[span]] += steps.data[span]
            bounds[k], tried = max(bounds[k], trial.bound(decision)), tried + 1
    context.notes.append(
        f"Of the leader's {count:,} decisions, {count - tried:,} were settled without an LP."
    )
    return float(bounds.min(initial=math.inf))


class _Trial:
    """Settles one decision at a time, in the scaled form."""

    def __init__(self, form: StandardForm, links: Ints, context: Context) -> None:
        self._form, self._links, self._context = form, links, context
        self._oracle, self._solver = LPOracle(form, context), LinearSolver(form.program, context)
        rest = form.program.cost.copy()
        rest[links] = 0.0
        rate = multiple(rest, form.spread_cost)
        self._rate = math.nan if rate is None else rate
        """What a unit of the follower's cost is to the leader, if that is all that it cares for."""
        self.is_opposed = self._rate < 0
        self._seen = np.isin(links, form.linking)

    def with_neighbours(self, centre: Floats, decisions: Floats) -> tuple[float, Floats]:
        """About what the centre is worth, and a bound at each of the decisions."""
        if (response := self._respond(centre).values) is None:
            return 0.0, np.full(len(decisions), -math.inf)
        value = float(self._value(centre, paid := float(self._form.cost @ response)))
        if value < self._context.cutoff:
            self._complete(centre)
        room = max(value - self._context.cutoff, 0.0) / -self._rate
        ceilings = self._oracle.ceilings(decisions[:, self._seen], paid + room / 2)
        return value, self._value(decisions, ceilings)

    def bound(self, decision: Floats) -> float:
        """A bound at the decision. The best point that has it is offered, if it may win."""
        verdict, response = self._respond(decision)
        if response is None:
            return math.inf if verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED) else -math.inf
        bound = float(self._value(decision, self._form.cost @ response))
        return bound if bound >= self._context.cutoff else self._complete(decision)

    def _respond(self, decision: Floats) -> Response:
        context = self._context
        if context.is_settled or context.must_stop():
            raise Halt
        context.nodes += 1
        context.tick()
        return self._oracle.respond_afresh(decision[self._seen])

    def _value(self, decision: Floats, paid: Floats | float) -> Floats:
        """The leader's objective where the follower pays this."""
        program = self._form.program
        return decision @ program.cost[self._links] + program.offset + self._rate * paid

    def _complete(self, decision: Floats) -> float:
        """As `bound`, once the oracle has responded to the decision."""
        context = self._context
        # A multiplier that is nearly zero may be noise, so no bound may rest on it.
        wide, narrow = (
            self._oracle.face(least).fixed(self._links, decision)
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
