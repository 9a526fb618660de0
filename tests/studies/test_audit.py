import math
import pickle
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp.methods.base import Outcome
from bilevel_milp.reformulation.kkt import kkt
from bilevel_milp.studies import audit_big_m
from tests import market
from tests.support import example, known, values_of


@pytest.fixture
def trap():
    return example("pineda_morales")


def test_the_trap_loses_101_for_want_of_a_multiplier_of_100(trap):
    before, audit = values_of(trap), audit_big_m(trap, bm.BigM(primal=200, dual=50))
    assert (audit.keeps_optimum, audit.loss) == (False, pytest.approx(101))
    assert (audit.exact.objective, audit.big_m.objective) == pytest.approx((102, 1))
    link, bound = audit.pairs.loc["follower.link"], audit.pairs.loc["follower.y (lower)"]
    assert link.tolist() == pytest.approx([0, 200, 100, 50, True])
    assert bound.tolist() == pytest.approx([100, 200, 0, 50, False])
    assert "dual constant of up to 100 for 'follower.link'" in audit.message
    assert values_of(trap) == before
    assert repr(pickle.loads(pickle.dumps(audit))) == repr(audit)


@pytest.mark.parametrize(
    ("method", "loss"),
    [
        (1000, 0),
        (bm.BigM(100), 0),
        ("bigm", 0),
        (bm.BigM(primal=50, dual=100), 50.5),
        (0, math.inf),
    ],
)
def test_other_constants_on_the_trap(trap, method, loss):
    audit = audit_big_m(trap, method)
    assert (audit.keeps_optimum, audit.loss) == (loss == 0, pytest.approx(loss))
    assert audit.pairs["too_small"].any() == (loss > 0)


def doubled_row(scale=1):
    """Both rows hold y at x, so any multipliers with u1 + 3 u2 = 8 are optimal."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 2))
    m.f = f = bm.Follower()
    f.y = pyo.Var()
    f.cost = pyo.Objective(expr=8 * scale * f.y)
    f.once = pyo.Constraint(expr=f.y >= m.x)
    f.thrice = pyo.Constraint(expr=3 * f.y >= 3 * m.x)
    m.cost = pyo.Objective(expr=f.y)
    return m


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_the_multipliers_have_the_smallest_largest_entry(scale):
    audit = audit_big_m(doubled_row(scale), bm.BigM(primal=1, dual=2 * scale))
    assert audit.keeps_optimum
    assert (audit.pairs["multiplier"] / scale).tolist() == pytest.approx([2, 2])
    assert audit_big_m(doubled_row(scale), bm.BigM(primal=1, dual=1.9 * scale)).loss == math.inf


def test_other_multipliers_may_fit_constants_that_differ_by_pair():
    m = doubled_row()
    audit = audit_big_m(m, bm.BigM(primal=1, dual={m.f.once: 0, m.f.thrice: 3}))
    assert audit.keeps_optimum and not audit.pairs["too_small"].any()


@pytest.mark.parametrize("seed", range(4))
def test_what_the_optimum_needs_is_enough(seed):
    problem = bm.generate.bard_moore(6, 6, seed=seed, integer_share=seed % 2 / 2)
    audit = audit_big_m(problem, 1e4)
    primal, dual = (audit.pairs[need] * 1.001 for need in ("slack", "multiplier"))
    tailored = bm.solve(problem, bm.BigM(primal=primal.to_dict(), dual=dual.to_dict()))
    assert tailored.objective == pytest.approx(audit.exact.objective)


@dataclass(frozen=True)
class Careless(bm.BigM):
    """Finds nothing, as a MIP solver may with huge constants."""

    def run(self, problem, context):
        limits = self.limits(kkt(problem), context)
        table = limits.table(np.zeros_like(limits.assumed))
        return Outcome(bm.Termination.COMPLETED, big_m=table)


def test_a_solver_that_misses_the_optimum_does_not_condemn_the_constants(trap):
    audit = audit_big_m(trap, Careless(1e9))
    assert (audit.keeps_optimum, audit.loss) == (True, 0)
    assert "numerical reasons" in audit.message


def test_without_a_proof_there_is_no_verdict(trap):
    late = audit_big_m(bm.generate.bard_moore(), 10, time_limit=0)
    assert (late.keeps_optimum, late.loss) == (None, None)
    nothing = audit_big_m(known("coupling_row_never_met"), 10)
    assert nothing.keeps_optimum is None and "infeasible" in nothing.message
    trap.x.setub(None)
    hidden = audit_big_m(trap, 1000)
    assert (hidden.keeps_optimum, hidden.loss) == (False, math.inf)


def test_names_stay_text_in_a_notebook(trap):
    link = trap.follower.link
    trap.follower.del_component(link)
    trap.follower.add_component("<b>link</b>", link)
    assert "&lt;b&gt;link" in (html := audit_big_m(trap, 50)._repr_html_()) and "<b>" not in html


def test_only_big_m_can_be_audited(trap):
    with pytest.raises(bm.OptionError, match="BigM"):
        audit_big_m(trap, "sos1")


def test_a_start_is_not_credited_to_the_constants(trap):
    """The start is the optimum, 102, and the best point within these constants gives 1."""
    audit = audit_big_m(trap, bm.BigM(primal=200, dual=50), start={"x": 2})
    assert (audit.keeps_optimum, audit.loss) == (False, pytest.approx(101))


def test_time_runs_out_before_there_are_constants():
    audit = audit_big_m(market.build(), 1000, start={"bid": 40}, time_limit=0)
    assert audit.keeps_optimum is None and "time_limit" in audit.message
