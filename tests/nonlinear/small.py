"""Small models stated as text, and random ones whose response is known in closed form."""

import math
from importlib.util import find_spec

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel_milp as bm

needs_scip = pytest.mark.skipif(not find_spec("pyscipopt"), reason="SCIP is not installed")
_CALLS = ("exp", "log", "sqrt", "sin", "cos")


def model(leader, follower, rows=(), coupling=(), **bounds):
    """Both minimise. Variables that start with x are the leader's."""
    m = pyo.ConcreteModel()
    m.follower = f = bm.Follower()
    scope = {name: getattr(pyo, name) for name in (*_CALLS, "tanh")}
    for name, limits in bounds.items():
        scope[name] = pyo.Var(bounds=limits)
        (m if name.startswith("x") else f).add_component(name, scope[name])
    for block, objective, constraints in ((m, leader, coupling), (f, follower, rows)):
        block.goal = pyo.Objective(expr=eval(objective, scope))
        block.rows = pyo.ConstraintList()
        for row in constraints:
            block.rows.add(eval(row, scope))
    return m


# The follower's objective and rows, and its best y >= 0 for x in [0, 3], worked out on paper.
FOLLOWERS = {
    "coefficient": ("-y", ["({a} + x) * y <= {b} + x**2"], "({b} + x**2) / ({a} + x)"),
    "quadratic": ("({a} + x) * y**2 - 2 * x * y", ["y <= {b} / 3"], "min(x / ({a} + x), {b} / 3)"),
    "exp": ("exp(y) - ({a} + x) * y", ["y <= {b}"], "min(max(log({a} + x), 0), {b})"),
    "log": ("({a} + x) * y - 2 * {b} * log(1 + y)", [], "max(2 * {b} / ({a} + x) - 1, 0)"),
    "quartic": ("(y + x - {a} - {b})**4", ["y <= {a}"], "min(max({a} + {b} - x, 0), {a})"),
    "disc": ("(y - {b})**2", ["y**2 <= {a} + x"], "min({b}, sqrt({a} + x))"),
}
LEADERS = (
    "{p} * x * y + {q} * x + {r} * y",
    "{p} * x**2 + {q} * (y - 1)**2 + {r} * x * y**2",
    "exp({p} * x / 3) + {q} * log(1 + y) + {r} * sin(2 * x)",
)


def random_model(kind, seed):
    """A model, and the least value of its leader's objective on ever finer grids."""
    random = np.random.default_rng(seed)
    data = dict(zip("ab", random.uniform(0.5, 2, 2).round(2), strict=True))
    data |= dict(zip("pqr", random.uniform(-2, 2, 3).round(2), strict=True))
    objective, rows, response = FOLLOWERS[kind]
    leader = LEADERS[seed % len(LEADERS)].format(**data)
    rows = [row.format(**data) for row in rows]
    value = eval(
        f"lambda x: (lambda y: {leader})({response.format(**data)})",
        {name: getattr(math, name) for name in _CALLS},
    )
    grid = np.linspace(0, 3, 3001)
    for width in (1e-3, 1e-5, 1e-7):
        grid = np.clip(min(grid, key=value) + np.linspace(-width, width, 201), 0, 3)
    built = model(leader, objective.format(**data), rows, x=(0, 3), y=(0, None))
    return built, min(map(value, grid))
