"""Moore and Bard's branch and bound for integer problems; Bard (1998), section 6.4.

With an integer follower, the relaxed bilevel problem is no bound, and an integer solution of it may
not be rational. So it only guides the branching, and the high point does the fathoming. With a
continuous follower, the usual rules of integer programming hold (Proposition 6.4.2).

A node stands for the bilevel feasible points within its bounds, while the follower responds without
those bounds. So the high point within them is always a bound, and a node is finished once the
linking variables are fixed. If one of those is continuous, the algorithm is not exact (Proposition
6.4.1), and only the variants that are heuristics anyway take the problem.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.classic.bard_moore import BardMoore
from bilevel_milp.classic.integer_form import IntegerForm
from bilevel_milp.classic.run import Classic, Run
from bilevel_milp.classic.zero_one import enumerate_decisions
from bilevel_milp.engine import Context, Halt, LinearSolver
from bilevel_milp.errors import OptionError, UnsupportedError, listing, require_flag
from bilevel_milp.features import Feature, features
from bilevel_milp.problem import LEADER, Problem, linking
from bilevel_milp.result import Termination
from bilevel_milp.search import Tree

_Box = tuple[Floats, Floats, str]  # The bounds of every entry, and the last one placed, in words.


@dataclass(frozen=True)
class MooreBard(Classic):
    """Depth-first search over the integer variables of both players.

    Attributes:
        variant: The row of the book's Table 6.1. Variants 2 to 8 fathom more than is valid, so
            they are faster, and prove less.
        zero_one: Whether a problem of 0-1 variables alone goes to the algorithm of section 6.5.
    """

    name = "moore_bard"
    source = "Moore and Bard (1990); Bard (1998), 6.4 and 6.5"
    exact = True
    accepts = frozenset({Feature.INTEGER_LEADER, Feature.INTEGER_FOLLOWER})

    variant: int = 1
    zero_one: bool = True

    def __post_init__(self) -> None:
        require_flag(zero_one=self.zero_one)
        if self.variant not in range(1, 9):
            raise OptionError(
                f"variant must be a whole number from 1 to 8; it is {self.variant!r}."
            )

    def refusal(self, problem: Problem) -> str | None:
        columns = problem.columns
        smooth = np.flatnonzero(linking(problem) & ~columns.integer)
        if self.variant > 1 or not len(smooth) or Feature.INTEGER_FOLLOWER not in features(problem):
            return super().refusal(problem)
        names = listing(columns.names[j] for j in smooth)
        return super().refusal(problem) or (
            f"continuous variables of the leader in an integer follower's constraints ({names}), "
            "except as a heuristic such as MooreBard(variant=8)"
        )

    def search(self, run: Run) -> None:
        form = IntegerForm(run)
        program, n = form.program, form.program.width
        lp = LinearSolver(program, run.context)
        high = run.minimise(lp, form.unit)
        run.context.prove(math.inf if high is None else high.value)
        binary = program.integer & (program.lower[:n] >= 0) & (program.upper[:n] <= 1)
        if high is None:
            run.say("no feasible point")
        elif self.zero_one and self.variant == 1 and binary.all():
            enumerate_decisions(form)
        else:
            self._branch_and_bound(form, lp, _bounded_integers(form))

    def _branch_and_bound(self, form: IntegerForm, lp: LinearSolver, bounded: Mask) -> None:
        run, program, n = form.run, form.program, form.program.width
        convex = form.convex
        tree = run.tree((program.lower, program.upper, "root"))  # Step 0.
        for box in tree:  # Step 6.
            run.count()
            lower, upper, branch = box
            lp.set_bounds(lower, upper)
            if (high := run.minimise(lp, form.unit)) is None or tree.prunes(high.value):
                why = "no better than the incumbent" if high else "infeasible"  # Step 1.
                run.say(f"{branch}: the high point is {why}")
                continue
            bound, unfixed = high.value, bounded & (lower < upper)[:n]
            if not convex and (lower == upper)[:n][form.held].all():
                run.say(f"{branch}: the linking variables are fixed, so the response decides")
                form.respond(high.entries[:n].clip(lower[:n], upper[:n]))
                continue

            relaxed = _relaxed_problem(form, lower, upper)  # Step 2.
            line = f"{branch}: high point {run.stated(bound)}"
            line += f", relaxed problem {run.stated(relaxed.objective)}"
            if convex:
                bound = min(relaxed.bound, relaxed.objective)
            if convex and (not relaxed.points or tree.prunes(bound)):  # Rules 1 and 2.
                run.say(f"{line}: fathomed")
                tree.close(bound)
                continue
            if self.variant > 4 and relaxed.objective >= run.context.cutoff:  # Step 2a.
                run.say(f"{line}: given up")
                tree.close(bound)
                continue
            # The leader's constraints can leave the relaxed problem, but not this one, infeasible.
            found = (
                relaxed.points[0] / form.scaling.unit[:n] if relaxed.points else high.entries[:n]
            )
            point = np.clip(found, lower[:n], upper[:n])

            if (split := program.fractional(point) & unfixed).any():  # Step 3.
                j = int(np.where(split, point % 1, -1).argmax())
                run.say(f"{line}: {run.problem.columns.names[j]} = {point[j]:.4g} is fractional")
                _branch(form, tree, box, bound, j, math.floor(point[j]))
                continue
            run.say(f"{line}: integer at", form.scaling.restore(point))
            if convex:  # Rule 3.
                run.offer(relaxed.points[0], relaxed.objective)
                tree.close(bound)
            elif self._stops_after_response(form, point) or not unfixed.any():  # Step 4.
                tree.close(bound)
            else:  # Step 5, with the linking variables first.
                j = int((1 * unfixed + (unfixed & form.held)).argmax())
                _branch(form, tree, box, bound, j, int(min(round(point[j]), upper[j] - 1)))

    def _stops_after_response(self, form: IntegerForm, point: Floats) -> bool:
        """Step 4, or 4a, 4b or 4c."""
        incumbent, response = form.run.context.objective, form.respond(point)
        improved = response is not None and response.value < incumbent
        rational = response is not None and np.allclose(response.entries, point)
        return (False, not improved, rational, True)[(int(self.variant) - 1) % 4]


def _branch(
    form: IntegerForm, tree: Tree[_Box], box: _Box, bound: float, j: int, last: int
) -> None:
    """Split after the value `last`, and go first the way that the leader's cost favours."""
    name, below, above = form.run.problem.columns.names[j], box[1].copy(), box[0].copy()
    below[j], above[j] = last, last + 1
    children = [(above, box[1], f"{name} >= {last + 1}"), (box[0], below, f"{name} <= {last}")]
    for child in children[:: -1 if form.program.cost[j] < 0 else 1]:
        tree.push(bound, child)


def _relaxed_problem(form: IntegerForm, lower: Floats, upper: Floats) -> Context:
    """Solve the bilevel problem within the bounds, and without integrality."""
    run, n, problem = form.run, form.program.width, form.run.problem.relaxed()
    unit = form.scaling.unit[:n]
    lower, upper = lower[:n] * unit, upper[:n] * unit
    problem = replace(problem, columns=replace(problem.columns, lower=lower, upper=upper))
    inner = Run(problem, context := run.context.child(tee=False))
    context.seek_below(math.inf, run.context.cutoff if form.convex else math.inf)
    try:
        BardMoore().search(inner)
    except Halt as halt:
        if halt.termination is not Termination.COMPLETED:
            best = context.incumbent if form.convex else None
            if best is not None and not form.program.fractional(best / unit).any():
                run.offer(best, context.objective)
            raise run.trouble() from None
    run.pivots += inner.pivots
    return context


def _bounded_integers(form: IntegerForm) -> Mask:
    """The integer variables that have a finite range over S.

    The tree is finite because it branches on these alone. The response settles the others.
    """
    run, program, n = form.run, form.program, form.program.width
    lp = LinearSolver(program, run.context, primal=True)
    bounded = program.integer.copy()
    for sign, bounds in ((1, program.lower), (-1, program.upper)):
        for j in np.flatnonzero(program.integer & np.isinf(bounds[:n])).tolist():
            bounded[j] &= run.lowest(lp, sign * np.eye(1, n, j)[0]).value > -math.inf
    needed = run.problem.columns.owner == LEADER if form.convex else form.held
    if (endless := program.integer & ~bounded & needed).any():
        names = listing(run.problem.columns.names[j] for j in np.flatnonzero(endless))
        raise UnsupportedError(
            f"Method 'moore_bard' needs a finite range for each integer variable of the leader, "
            f"and the constraints imply none for {names}. Add bounds, or use method 'auto'."
        )
    return bounded
