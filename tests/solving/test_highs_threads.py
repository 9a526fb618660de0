"""HiGHS keeps one thread count until it is reset. Every entry point leaves it unset."""

import highspy
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests.support import example

ENTRY_POINTS = {
    "solve": bm.solve,
    "another solver": lambda m: bm.solve(m, bm.BigM(100, solver="appsi_highs"), threads=3),
    "reformulate": bm.reformulate,
    "transformation": lambda m: pyo.TransformationFactory("bilevel.bigm").apply_to(m),
    "refusal": lambda m: bm.SOS1().refusal(bm.Problem.from_pyomo(m)),
    "audit": lambda m: bm.audit_big_m(m, 100),
}


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_the_users_next_solve_may_choose_its_threads(name):
    highspy.Highs.resetGlobalScheduler(True)
    ENTRY_POINTS[name](example("tolls", side=3, pairs=1))
    own = highspy.Highs()
    own.setOptionValue("output_flag", False)
    own.setOptionValue("threads", 2)
    own.minimize(own.addVariable(1, 2))
    highspy.Highs.resetGlobalScheduler(True)
    assert own.getModelStatus() == highspy.HighsModelStatus.kOptimal
