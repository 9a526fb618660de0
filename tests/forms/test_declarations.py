"""A `SubModel` without `fixed`, and variables that only have the coefficient 0."""

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm


def quota(declared_inside, **arguments):
    m = pyo.ConcreteModel()
    m.quota, m.sub = pyo.Var(bounds=(1, 4)), bm.SubModel(**arguments)
    (m.sub if declared_inside else m).add_component("y", y := pyo.Var())
    m.sub.limit, m.sub.cost = pyo.Constraint(expr=y <= m.quota), pyo.Objective(expr=-y)
    m.cost = pyo.Objective(expr=y)
    return m


@pytest.mark.parametrize(
    ("inside", "arguments", "owner", "optimum"),
    [(True, {}, "leader", 1), (False, {}, "follower", 4), (True, {"fixed": []}, "follower", 4)],
)
def test_who_owns_the_parents_variable(inside, arguments, owner, optimum):
    result = bm.solve(quota(inside, **arguments))
    assert (result.variables.loc["quota", "level"], result.objective) == (owner, optimum)


@pytest.mark.parametrize("route", ["solve", "highs_sos", "bilevel"])
def test_every_expression_has_a_value_afterwards(route):
    m = quota(True)
    m.rate, m.spare = pyo.Param(mutable=True, initialize=0), pyo.Block()
    m.a, m.sub.b, m.spare.c, m.spare.d = (pyo.Var(bounds=(2, 3)) for _ in range(4))
    m.spare.deactivate()
    m.cost.expr += m.rate * m.a + m.spare.c - m.spare.c
    m.sub.cost.expr += m.rate * m.sub.b
    m.idle = pyo.Constraint(expr=m.rate * m.spare.d + m.quota <= 9)
    if route == "solve":
        bm.solve(m)
    else:
        m = bm.reformulate(m) if route == "highs_sos" else m
        pyo.SolverFactory(route).solve(m)
    assert [pyo.value(e) for e in (m.cost, m.sub.cost, m.idle.body)] == pytest.approx([1, -1, 1])
