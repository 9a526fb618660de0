"""Our own simplex against SciPy's solver, and its verification against tables that are wrong."""

import numpy as np
import pytest
from scipy import sparse

from bilevel_milp.engine import dense
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.dense import DenseSolver
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.program import Program
from bilevel_milp.engine.settings import Settings
from bilevel_milp.engine.simplex import Corner, Simplex
from tests.oracle import INF, minimum

KINDS = np.array([(0, INF), (-1, 3), (-INF, 2), (-INF, INF), (0, 0)])


def drawn(random, height=7, width=6):
    """Small whole numbers, so that degeneracy is common. Zero is feasible."""
    matrix = random.integers(-3, 4, (height, width)).astype(float)
    lower, upper = KINDS[random.choice(5, height + width, p=[0.3, 0.4, 0.15, 0.1, 0.05])].T
    cost, whole = random.integers(-3, 4, width).astype(float), np.zeros(width, dtype=bool)
    return Program(cost, sparse.csr_array(matrix), lower, upper, whole, offset=2.0)


def wander(seed, steps=6, **size):
    """Change bounds, costs and bases as a search does. Yields who gave each right answer."""
    random = np.random.default_rng(seed)
    program = drawn(random, **size)
    solver, cost, bases = DenseSolver(program, Context()), program.cost, [None]
    entries = np.vstack([np.eye(program.width), program.matrix.toarray()])
    for _ in range(steps):
        lower, upper = program.lower.copy(), program.upper.copy()
        raised, lowered = random.choice(len(lower), 2)
        lower[raised], upper[lowered] = random.integers(0, 3), random.integers(-1, 2)
        if random.random() < 0.4:
            solver.set_cost(cost := random.permutation(cost))
        solver.set_bounds(lower, upper)
        solver.restore(bases[random.integers(len(bases))])
        cutoff = random.choice([INF, -3.3])
        verdict = solver.solve(cutoff)

        rows, limits = np.vstack([entries, -entries]), np.concatenate([upper, -lower])
        best = minimum(cost, rows[limits < INF], limits[limits < INF]) + program.offset
        if verdict is Verdict.OPTIMAL:
            values = solver.values()
            assert solver.objective == pytest.approx(best, abs=1e-7)
            assert (rows @ values[: program.width] <= limits + 1e-8).all()
            assert solver.duals() @ entries == pytest.approx(cost, abs=1e-8)
            bases.append(solver.basis())
        elif verdict is Verdict.CUT_OFF:
            assert best >= cutoff
        else:
            assert best == {Verdict.INFEASIBLE: INF, Verdict.UNBOUNDED: -INF}[verdict]
        yield verdict, "HiGHS" if solver._on_highs else "table"


@pytest.mark.parametrize("room", [2**20, 0])
def test_each_answer_is_right_and_most_are_the_tables(monkeypatch, room):
    monkeypatch.setattr(dense, "_TABLE_BYTES", room)
    answers = [answer for seed in range(50) for answer in wander(seed)]
    own = [verdict for verdict, source in answers if source == "table"]
    assert set(own) == {Verdict.OPTIMAL, Verdict.INFEASIBLE, Verdict.CUT_OFF}
    assert len(own) > 0.7 * len(answers)
    assert (Verdict.UNBOUNDED, "HiGHS") in answers


def test_a_table_that_is_updated_in_slabs():
    assert (Verdict.OPTIMAL, "table") in list(wander(0, steps=4, height=80, width=120))


@pytest.mark.parametrize("error", [1e-7, 1e-2, 5.0, np.nan])
def test_errors_in_the_table_change_no_answer(monkeypatch, error):
    pivot, refresh, refreshed = Simplex._pivot, Simplex.refresh, []
    random = np.random.default_rng(0)

    def faulty(self, *arguments):
        pivot(self, *arguments)
        self.table.flat[random.integers(self.table.size)] += error * random.normal()

    monkeypatch.setattr(Simplex, "_pivot", faulty)
    monkeypatch.setattr(Simplex, "refresh", lambda self: refreshed.append(refresh(self)))
    answers = [answer for seed in range(25) for answer in wander(seed)]
    assert (Verdict.OPTIMAL, "table") in answers
    assert refreshed, "no error was noticed"


def test_old_bases_give_up_their_tables_and_dropped_ones_take_no_room(monkeypatch):
    program = drawn(np.random.default_rng(0))
    monkeypatch.setattr(dense, "_TABLE_BYTES", 3 * Simplex(program.matrix.toarray()).table.nbytes)
    solver = DenseSolver(program, Context())
    first = solver.basis()
    for _ in range(10):
        assert isinstance(solver.basis(), Corner)
    assert first.table is not None
    kept = [first, *(solver.basis() for _ in range(4))]
    assert [basis.table is not None for basis in kept] == [False, False, True, True, True]


def test_it_keeps_the_time_limit():
    solver = DenseSolver(drawn(np.random.default_rng(0)), Context(Settings(time_limit=0)))
    assert solver.solve() is Verdict.STOPPED
