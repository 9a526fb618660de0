"""The tableau's two sources, HiGHS and our own table, against what a step must do."""

import numpy as np
import pytest
from scipy import sparse

from bilevel_milp.engine.context import Context
from bilevel_milp.engine.dense import DenseSolver
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.program import Program
from bilevel_milp.engine.tableau import Tableau


@pytest.mark.parametrize("kind", [LinearSolver, DenseSolver])
@pytest.mark.parametrize("seed", range(5))
def test_a_step_keeps_every_row_and_costs_what_it_says(seed, kind):
    random = np.random.default_rng(seed)
    matrix, cost = random.normal(size=(12, 20)), random.normal(size=20)
    lower, upper = -random.uniform(1, 2, 32), random.uniform(1, 2, 32)
    if line := seed == 0:  # A free column that is never basic.
        matrix[:, 0], cost[0], lower[0], upper[0] = 0, 0, -np.inf, np.inf
    lower[-1] = upper[-1] = 0
    program = Program(cost, sparse.csr_array(matrix), lower, upper, np.zeros(20, dtype=bool))
    solver = kind(program, Context())
    assert solver.solve() is Verdict.OPTIMAL

    found = Tableau.of(solver, solver.values())
    steps = np.zeros((32, len(found.entry)))
    steps[found.entry, np.arange(len(found.entry))] = found.way
    steps[found.basic] = found.rises(found.basic)
    assert matrix @ steps[:20] == pytest.approx(steps[20:], abs=1e-9)
    assert cost @ steps[:20] == pytest.approx(found.costs(), abs=1e-9)
    assert not line or sorted(found.way[found.entry == 0]) == [-1, 1]
    assert 31 not in found.entry
