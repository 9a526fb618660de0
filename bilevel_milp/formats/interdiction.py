"""The interdiction form, in which the model file holds the follower's problem alone."""

import numpy as np
from scipy import sparse

from bilevel_milp.formats.auxiliary import Auxiliary
from bilevel_milp.formats.names import distinct
from bilevel_milp.formats.single_level import SingleLevel
from bilevel_milp.formats.source import quoted
from bilevel_milp.problem import LEADER, Columns, Objective, Rows


def expanded(model: SingleLevel, aux: Auxiliary) -> SingleLevel:
    """The whole problem over `(x, y)`, where the binary `x[j]` forbids `y[j]`.

    minimise    the opposite of the model file's objective
    subject to  interdiction_costs @ x <= budget
                the model file's rows
                y[j] + upper[j] * x[j] <= upper[j]
    """
    y, rows, n = model.columns, model.rows, len(model.columns)
    if len(aux.interdiction_costs) != n:
        cause = f"There are {len(aux.interdiction_costs)} IC lines for the model's {n} columns."
        raise aux.source.error(aux.budget_line, cause)
    if not np.isfinite(y.upper).all():
        name = quoted(y.names[np.argmax(y.upper)])
        cause = f"Interdiction needs an upper bound on every column, and {name} has none."
        raise aux.source.error(aux.budget_line, cause)
    x_names = distinct([f"interdict_{name}" for name in y.names], taken=y.names)
    budget, *links = distinct(["budget", *(f"allow_{name}" for name in y.names)], taken=rows.names)
    blocks = [
        [sparse.csr_array([aux.interdiction_costs]), None],
        [None, rows.matrix],
        [sparse.diags_array(y.upper), sparse.eye_array(n)],
    ]
    zeros, objective = np.zeros(n), model.objective
    return SingleLevel(
        model.name,
        Columns(
            (*x_names, *y.names),
            np.r_[zeros, y.lower],
            np.r_[zeros + 1, y.upper],
            np.r_[np.full(n, True), y.integer],
            np.full(2 * n, LEADER),
        ),
        Rows(
            (budget, *rows.names, *links),
            sparse.block_array(blocks, format="csr"),
            np.r_[-np.inf, rows.lower, zeros - np.inf],
            np.r_[aux.budget, rows.upper, y.upper],
            np.full(1 + len(rows) + n, LEADER),
        ),
        Objective(objective.name, np.r_[zeros, -objective.cost], -objective.constant),
        model.unnumbered,
    )
