"""Bilevel optima by enumeration and SciPy's LP solver, and the ways to hold a model against one."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import bilevel_milp as bm


@dataclass(frozen=True)
class Polyhedron:
    """`row @ y <= limit` for each of `rows`, within bounds."""

    bounds: list
    rows: list = field(default_factory=list)

    def below(self, row, limit):
        return replace(self, rows=[*self.rows, (np.asarray(row, dtype=float), limit)])

    def equal(self, row, limit):
        return self.below(row, limit).below(-np.asarray(row), -limit)

    def least(self, cost):
        """It is inf if there is no point."""
        matrix, limits = zip(*self.rows, strict=True) if self.rows else (None, None)
        if linprog(0 * np.asarray(cost), matrix, limits, bounds=self.bounds).status == 2:
            return math.inf
        found = linprog(cost, matrix, limits, bounds=self.bounds)
        return found.fun if found.status == 0 else -math.inf

    def optimal(self, cost):
        """The face on which the cost is least. It is empty if there is no least."""
        value = self.least(cost)
        if not math.isfinite(value):
            return self.below(np.zeros(len(cost)), -1)
        return self.below(cost, value + 1e-10)


def dot(weights, variables):
    return sum(float(w) * v for w, v in zip(weights, variables, strict=True))


def assert_optimum(model, expected, single_level=True):
    """For a leader that minimises: `solve`, the check of its point, big-M and `reformulate`."""
    status = {math.inf: "infeasible", -math.inf: "unbounded"}.get(expected, "optimal")
    value = pytest.approx(expected, rel=1e-5, abs=1e-5) if status == "optimal" else None
    before = [each.name for each in model.component_objects(active=True)]
    result = bm.solve(model, time_limit=20)
    assert (result.status, result.objective) == (status, value)
    assert before == [each.name for each in model.component_objects(active=True)]
    assert all(model.find_component(name) is not None for name in result.variables.index)
    if status == "optimal":
        assert pyo.value(model.cost) == value
        assert bm.check(model).feasible
    if single_level:
        limited = bm.solve(model, "bigm", load_solutions=False, time_limit=20)
        assert limited.bound <= expected + 1e-4 * (1 + abs(expected)) or expected == limited.bound
        assert limited.objective is None or limited.objective >= expected - 1e-4
        single = bm.reformulate(model)
        found = pyo.SolverFactory("highs_sos").solve(single, time_limit=20)
        assert (str(found.solver.termination_condition), found.problem.upper_bound) == (
            status,
            value,
        )
    return result
