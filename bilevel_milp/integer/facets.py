"""The decisions at which given integer values of the follower can be completed to a response.

They form a polyhedron. A line without continuous variables of the follower is one of its facets as
it stands. The other facets come one at a time: find the decision at which the least possible
violation of the remaining lines is greatest, which is a linear bilevel problem, and read a facet
from the multipliers there.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.engine.program import Program
from bilevel_milp.integer.assembly import Assembly
from bilevel_milp.integer.form import Form
from bilevel_milp.integer.inner import Inner
from bilevel_milp.problem import Floats

Facet = tuple[Floats, float]
"""`(a, b)` for `a @ x <= b`, over the linking variables."""


def facets(form: Form, response: Floats, monitor: Monitor) -> list[Facet] | None:
    """Those for the response's integer values that the relaxation reaches; None if cut short."""
    program, whole = form.program, form.program.integer[form.own]
    limit = form.limit - form.of_own @ (response * whole)
    flexible = np.diff(form.of_own[:, ~whole].indptr) > 0
    linked = np.diff(form.of_linking.indptr) > 0
    direct = linked & ~flexible
    found = list(zip(form.of_linking[direct].toarray(), limit[direct].tolist(), strict=True))
    if not (linked & flexible).any():
        return found

    # Minimise the violation, a last column, over the continuous variables.
    of_linking, limit, columns = form.of_linking[flexible], limit[flexible], form.own[~whole]
    violation = Program(
        np.append(np.zeros(len(columns)), 1.0),
        sparse.hstack([form.of_own[flexible][:, ~whole], -np.ones((len(limit), 1))], format="csr"),
        np.concatenate([program.lower[columns], [0.0], np.full(len(limit), -np.inf)]),
        np.concatenate([program.upper[columns], [np.inf], limit]),
        np.zeros(len(columns) + 1, dtype=bool),
    )
    assembly = Assembly(form, with_follower=False)
    added = assembly.add_follower(violation, of_linking)
    assembly.add_row(added[-1:], np.ones(1), -np.inf, 1.0)  # Any violation will do.
    assembly.cost = np.zeros(added[-1] + 1)
    assembly.cost[-1], assembly.offset = -1.0, 0.0

    known = 0
    while True:
        for a, b in found[known:]:
            assembly.add_row(form.linking, a, -np.inf, b)
        known, worst = len(found), Inner(monitor)
        worst.objective = worst.cutoff = -tolerances.STRICT
        if not worst.search(assembly.system()).points:
            return found if worst.bound >= worst.cutoff else None
        decision, upper = worst.points[0][form.linking], violation.upper.copy()
        upper[violation.width :] -= of_linking @ decision
        solver = LinearSolver(replace(violation, upper=upper), monitor)
        if solver.solve() is not Verdict.OPTIMAL or solver.highs.objective < tolerances.STRICT / 2:
            return None
        a = -solver.highs.duals()[violation.width :] @ of_linking
        a[np.abs(a) <= tolerances.NEGLIGIBLE] = 0.0
        found.append((a, float(a @ decision - solver.highs.objective)))
