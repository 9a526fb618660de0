"""Small models with one slip each, and ways to read their warnings."""

import re
import warnings

import pyomo.environ as pyo

import bilevel_milp as bm
from bilevel_milp.solving.warning import Snapshot


def found(model):
    """The warnings that need no solve."""
    return Snapshot.of(model).warnings


def solved(model, **options):
    """The result, whose warnings must be exactly those that were issued."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = bm.solve(model, time_limit=20, **options)
    assert tuple(str(w.message) for w in caught if w.category is bm.ModelWarning) == result.warnings
    return result


def lines(warning):
    """The code that a warning suggests."""
    return re.findall("`([^`]*)`", warning)


def run(line, m, **names):
    exec(line, {"m": m, "bm": bm, "pyo": pyo, **names})


def utility(declare=None, balance="==", maximise=False, gas_cost=lambda m: 60 * m.gas):
    """Coal at 30 plus a tax of up to 15 is cheaper than gas at 60, so 100 are emitted.

    A leader that owns `gas` burns only that, and emits 40. `declare` is a line that makes
    `m.utility`.
    """
    m = pyo.ConcreteModel()
    m.tax = pyo.Var(bounds=(0, 15))
    m.gas = pyo.Var(bounds=(0, 100))
    run(declare or "m.utility = bm.Follower()", m)
    f = m.utility
    f.coal = pyo.Var(bounds=(0, 100))
    made = f.coal + m.gas
    f.balance = pyo.Constraint(expr=made == 100 if balance == "==" else made >= 100)
    cost = (30 + m.tax) * f.coal + gas_cost(m)
    f.cost = pyo.Objective(expr=-cost if maximise else cost, sense=-1 if maximise else 1)
    m.emitted = pyo.Objective(expr=f.coal + 0.4 * m.gas)
    return m


def sound(**options):
    return utility("m.utility = bm.Follower(variables=m.gas)", **options)
