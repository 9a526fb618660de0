"""The pessimistic problem as an optimistic one, after Zeng.

Let the follower minimise `d'y` over `Y(x)`. The leader also names a `level`, and an adversary takes
the follower's place:

    maximise  c'y  over  y in Y(x)  with  d'y <= level

where `c` is the leader's cost. The adversary needs a feasible point, so `level` is at least the
follower's optimal value. A higher level only gives the adversary more room, so the leader names
that value, and the adversary ranges over exactly the optimal responses.

Each side of a leader's row with follower variables gets an adversary of its own, which pushes its
own copy of `y` against that side. The adversaries are independent, and so add up to one follower.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp.arrays import Floats, multiple, renumbered
from bilevel_milp.engine import Context, Halt, Reduced, Reduction, Verdict
from bilevel_milp.features import Feature
from bilevel_milp.followers.rays import along_rays, require_bounded_follower
from bilevel_milp.problem import LEADER, Columns, Objective, Problem, Rows, own_costs

ACCEPTS = frozenset({Feature.INTEGER_LEADER})


class Pessimistic(Reduction[Problem, Problem]):
    """A point's decision guarantees its value. The check then fills in the worst response."""

    def accepts(self, problem: Problem) -> bool:
        """Unless all optimal responses are the same to the leader."""
        cost, own = own_costs(problem), problem.columns.owner != LEADER
        coupling = problem.rows.matrix[problem.rows.owner == LEADER][:, own]
        return coupling.nnz > 0 or multiple(problem.leader.cost[own], cost[own]) is None

    def apply(self, problem: Problem, context: Context) -> Reduced[Problem]:
        require_bounded_follower(problem, context)
        if (
            along_rays(problem, -problem.leader.cost, context, own_costs(problem))
            is Verdict.UNBOUNDED
        ):
            context.prove(np.inf)
            context.notes.append(
                "At every decision, the follower can make the leader's objective as bad as it "
                "likes at no cost to itself. Bound the variables that it is indifferent to."
            )
            raise Halt
        return Reduced([adversarial(problem)], width=len(problem.columns))


def adversarial(problem: Problem) -> Problem:
    """The problem's columns and rows, then the level, then a copy of the follower for each push."""
    columns, rows, n = problem.columns, problem.rows, len(problem.columns)
    own, its_rows = columns.owner != LEADER, np.flatnonzero(rows.owner != LEADER)
    pushes, cost = _pushes(problem), own_costs(problem)
    size = int(own.sum())
    width = n + 1 + size * len(pushes)
    level = sparse.csr_array(([1.0], ([0], [n])), shape=(1, width))

    def placed(matrix: sparse.csr_array, copy: int) -> sparse.csr_array:
        """The rows with the follower's columns moved to a copy. Copy 0 is the original."""
        place = np.arange(n)
        if copy:
            place[own] = n + 1 + size * (copy - 1) + np.arange(size)
        return renumbered(matrix, width, place)

    blocks = [replace(rows, matrix=placed(rows.matrix, 0))]
    names, aims = [*columns.names, "follower's level"], [-problem.leader.cost * own, np.zeros(1)]
    for copy, (label, aim, guarded) in enumerate([("", cost, []), *pushes]):
        if copy:
            chosen = np.concatenate([its_rows, guarded]).astype(int)
            labels = tuple(rows.names[i] + label for i in chosen)
            sides = rows.lower[chosen], rows.upper[chosen]
            blocks.append(
                Rows(labels, placed(rows.matrix[chosen], copy), *sides, rows.owner[chosen])
            )
            names += [columns.names[j] + label for j in np.flatnonzero(own)]
            aims.append(aim)
        # The second row is the leader's. It cuts off only levels that are needlessly high.
        excess = placed(sparse.csr_array([cost]), copy) - level
        labels = (f"within level{label}", f"at level{label}")
        sides = np.array([-np.inf, 0.0]), np.array([0.0, np.inf])
        blocks.append(Rows(labels, sparse.vstack([excess, excess]), *sides, np.array([0, LEADER])))

    def extended(values: Floats, at_level: float) -> Floats:
        return np.concatenate([values, [at_level], np.tile(values[own], len(pushes))])

    return Problem(
        Columns(
            tuple(names),
            extended(columns.lower, -np.inf),
            extended(columns.upper, np.inf),
            np.pad(columns.integer, (0, width - n)),
            np.pad(np.append(columns.owner, LEADER), (0, width - n - 1)),
        ),
        Rows(
            tuple(name for block in blocks for name in block.names),
            sparse.vstack([block.matrix for block in blocks], format="csr"),
            np.concatenate([block.lower for block in blocks]),
            np.concatenate([block.upper for block in blocks]),
            np.concatenate([block.owner for block in blocks]),
        ),
        replace(problem.leader, cost=np.pad(problem.leader.cost, (0, width - n))),
        (Objective(problem.followers[0].name, np.concatenate(aims)),),
        problem.name,
    )


def _pushes(problem: Problem) -> list[tuple[str, Floats, list[int]]]:
    """For each further adversary: a label, the cost that it minimises, and the rows it attacks.

    Rows that are pushed the same way share one. None is needed for the way that the first
    adversary pushes, or towards a higher cost for the follower, as it is at the level already.
    """
    rows, own = problem.rows, problem.columns.owner != LEADER

    def way(aim: Floats) -> bytes:
        return (aim / (np.abs(aim).max(initial=0.0) or 1.0) + 0.0).tobytes()

    cost = own_costs(problem)[own]
    covered = {way(aim) for aim in (0 * cost, -cost, -problem.leader.cost[own])}
    pushes: dict[bytes, tuple[str, Floats, list[int]]] = {}
    for i in np.flatnonzero(rows.owner == LEADER).tolist():
        row = rows.matrix[[i]].toarray()[0, own]
        for side, aim, bound in (("lower", row, rows.lower[i]), ("upper", -row, rows.upper[i])):
            if np.isfinite(bound) and way(aim) not in covered:
                label = f" against {rows.names[i]} ({side})"
                pushes.setdefault(way(aim), (label, aim, []))[2].append(i)
    return list(pushes.values())
