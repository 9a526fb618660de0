"""The relaxation with further rows and linear followers, as a complementarity system."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine.program import Complementarity, Program
from bilevel_milp.problem import LEADER, Columns, Objective, Problem, Rows
from bilevel_milp.reformulation.kkt import kkt
from bilevel_milp.reformulation.standard_form import StandardForm


class Assembly:
    """Variables are scaled, and the objective is in the model's units.

    `with_follower` keeps integrality, and makes the follower's continuous variables optimal for
    its own integer values. Without it, the start is the plain LP.
    """

    def __init__(self, form: StandardForm, *, with_follower: bool) -> None:
        self._form, program, n = form, form.program, form.program.width
        unit = form.scaling.objective_unit
        self.cost, self.offset = program.cost * unit, program.offset * unit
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
        placed = (of_linking.data, self._form.linking[of_linking.indices], of_linking.indptr)
        left = sparse.csr_array(placed, shape=(count, self._width))
        self._blocks.append(sparse.hstack([left, program.matrix], format="csr"))
        self._rows.append((program.lower[n:], program.upper[n:], np.zeros(count, dtype=int)))
        self._columns.append((program.lower[:n], program.upper[:n], np.zeros(n, int), program.cost))
        self._width += n
        return np.arange(self._width - n, self._width)

    def system(self) -> Complementarity:
        width = self._width
        lower, upper, owner, aim = map(np.concatenate, zip(*self._columns, strict=True))
        row_lower, row_upper, row_owner = map(np.concatenate, zip(*self._rows, strict=True))
        blocks = [
            sparse.csr_array((block.data, block.indices, block.indptr), (block.shape[0], width))
            for block in self._blocks
        ]
        integer = np.pad(self._integer, (0, width - len(self._integer)))
        rows = Rows(("",) * len(row_owner), sparse.vstack(blocks), row_lower, row_upper, row_owner)
        leader = Objective("", np.pad(self.cost, (0, width - len(self.cost))), self.offset)
        columns = Columns(("",) * width, lower, upper, integer, owner)
        return kkt(Problem(columns, rows, leader, (Objective("", aim),))).system
