"""The high-point relaxation with further rows and LP followers, as one KKT system."""

import math

import numpy as np
from scipy import sparse

from bilevel_milp.arrays import Floats, Ints, renumbered
from bilevel_milp.engine import Complementarity, Context, Program
from bilevel_milp.problem import LEADER, Columns, Objective, Problem, Rows
from bilevel_milp.reformulation.kkt import kkt
from bilevel_milp.reformulation.standard_form import StandardForm
from bilevel_milp.search.complementarity.solve import search

_FINER = 1e-3  # The share of the solve's gap that one step may use up.


class Assembly:
    """Variables and the objective are scaled.

    `with_follower` keeps integrality, and makes the follower's continuous variables optimal for
    its own integer values. Without it, the start is the plain LP.
    """

    def __init__(self, form: StandardForm, *, with_follower: bool) -> None:
        self._form, program, n = form, form.program, form.program.width
        self.cost, self.offset = program.cost, program.offset
        self._integer = program.integer & with_follower
        follows = with_follower and form.spread_cost[~program.integer].any()
        owner = np.where(program.integer | (not follows), LEADER, form.problem.columns.owner)
        self._columns = [(program.lower[:n], program.upper[:n], owner, form.spread_cost)]
        self._rows = [(program.lower[n:], program.upper[n:], form.problem.rows.owner)]
        self._blocks, self._width = [program.matrix], n

    def add_row(self, columns: Ints, values: Floats, lower: float, upper: float) -> int:
        """Add a row of the leader, and return its place among the rows."""
        row = sparse.csr_array((values, columns, [0, len(columns)]), shape=(1, self._width))
        self._blocks.append(row)
        self._rows.append((np.array([lower]), np.array([upper]), np.array([LEADER])))
        return sum(block.shape[0] for block in self._blocks) - 1

    def add_follower(self, program: Program, of_linking: sparse.csr_array) -> Ints:
        """Add columns that solve an LP whose rows also have linking variables, and return them."""
        n, count = program.width, program.matrix.shape[0]
        left = renumbered(of_linking, self._width, self._form.linking)
        self._blocks.append(sparse.hstack([left, program.matrix], format="csr"))
        self._rows.append((program.lower[n:], program.upper[n:], np.zeros(count, dtype=int)))
        self._columns.append((program.lower[:n], program.upper[:n], np.zeros(n, int), program.cost))
        self._width += n
        return np.arange(self._width - n, self._width)

    def system(self) -> Complementarity:
        width = self._width
        lower, upper, owner, aim = map(np.concatenate, zip(*self._columns, strict=True))
        row_lower, row_upper, row_owner = map(np.concatenate, zip(*self._rows, strict=True))
        blocks = [renumbered(block, width) for block in self._blocks]
        integer = np.pad(self._integer, (0, width - len(self._integer)))
        rows = Rows(("",) * len(row_owner), sparse.vstack(blocks), row_lower, row_upper, row_owner)
        leader = Objective("", np.pad(self.cost, (0, width - len(self.cost))), self.offset)
        columns = Columns(("",) * width, lower, upper, integer, owner)
        return kkt(Problem(columns, rows, leader, (Objective("", aim),)))


def subsearch(
    system: Complementarity,
    context: Context,
    below: tuple[float, float] = (math.inf, math.inf),
    node_limit: float = math.inf,
) -> Context:
    """Search a system as one step of a larger solve, `below` an objective and a cutoff."""
    gap = _FINER * context.settings.rel_gap
    inner = context.child(node_limit=node_limit, threads=1, rel_gap=gap)
    inner.seek_below(*below)
    search(system, inner)
    context.nodes += inner.nodes
    return inner
