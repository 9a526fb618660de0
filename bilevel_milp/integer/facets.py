"""The projection `{x : A x + B y <= b for some continuous y}`, at given integer values of `y`.

Fourier-Motzkin elimination removes each variable that it can without adding rows. The other
facets come one at a time: find the decision at which the least possible violation is greatest,
which is a linear bilevel problem, and read a facet from the multipliers there.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, greatest
from bilevel_milp.engine import Context, LinearSolver, Program, Verdict
from bilevel_milp.integer.assembly import Assembly, subsearch
from bilevel_milp.reformulation.standard_form import StandardForm

Facet = tuple[Floats, float]
"""`(a, b)` for `a @ x <= b`, over the linking variables."""


def facets(form: StandardForm, response: Floats, context: Context) -> list[Facet] | None:
    """Those for the response's integer values that a decision may break; None if cut short."""
    program, whole, k = form.program, form.program.integer[form.own], len(form.linking)
    columns = form.own[~whole]
    identity, spent = np.eye(len(columns)), form.of_own @ (response * whole)
    rows = np.column_stack(
        [
            np.concatenate([form.limit - spent, program.upper[columns], -program.lower[columns]]),
            np.pad(form.of_linking.toarray(), ((0, 2 * len(columns)), (0, 0))),
            np.vstack([form.of_own[:, ~whole].toarray(), identity, -identity]),
        ]
    )
    rows = _eliminated(rows[np.isfinite(rows[:, 0])], 1 + k)
    limit, of_linking, of_own = rows[:, 0], rows[:, 1 : 1 + k], rows[:, 1 + k :]

    flexible, box = of_own.any(axis=1), (program.lower[form.linking], program.upper[form.linking])
    breakable = greatest(sparse.csr_array(of_linking), *box) > limit + tolerances.ZERO
    direct = ~flexible & breakable & of_linking.any(axis=1)
    found = list(zip(of_linking[direct], limit[direct].tolist(), strict=True))
    if not of_linking[flexible].any():
        return found
    rest = of_own[flexible][:, of_own.any(axis=0)]
    return _searched(form, found, of_linking[flexible], rest, limit[flexible], context)


def _eliminated(rows: Floats, first: int) -> Floats:
    """Project out columns from `first` on, for as long as that adds no rows."""
    while True:
        above, below = (rows[:, first:] > 0).sum(axis=0), (rows[:, first:] < 0).sum(axis=0)
        growth = np.where(above + below > 0, above * below - above - below, 1)
        if growth.min(initial=1) > 0:
            return rows
        column = rows[:, first + growth.argmin()]
        up, down = (
            index.ravel() for index in np.meshgrid(*map(np.flatnonzero, (column > 0, column < 0)))
        )
        total = (column[up] - column[down])[:, None]
        one = rows[up] * -column[down, None] / total
        other = rows[down] * column[up, None] / total
        joined = one + other
        joined[np.abs(joined) <= tolerances.NEGLIGIBLE * np.abs(one)] = 0.0
        rows = np.vstack([rows[column == 0], joined[joined[:, 1:].any(axis=1)]])


def _searched(
    form: StandardForm,
    found: list[Facet],
    linking: Floats,
    own: Floats,
    limit: Floats,
    context: Context,
) -> list[Facet] | None:
    """`found`, and the facets of the `x` for which `linking @ x + own @ y <= limit` has a `y`."""
    count, width = own.shape
    violation = Program.continuous(  # It is the last column.
        np.append(np.zeros(width), 1.0),
        sparse.csr_array(np.column_stack([own, -np.ones(count)])),
        np.concatenate([np.full(width, -np.inf), [0.0], np.full(count, -np.inf)]),
        np.concatenate([np.full(width + 1, np.inf), limit]),
    )
    assembly = Assembly(form, with_follower=False)
    last = assembly.add_follower(violation, sparse.csr_array(linking))[-1:]
    assembly.add_row(last, np.ones(1), -np.inf, 1.0)  # Keeps the search bounded.
    assembly.cost, assembly.offset = np.append(np.zeros(last[0]), -1.0), 0.0
    for a, b in found:
        assembly.add_row(form.linking, a, -np.inf, b)

    while True:
        worst = subsearch(assembly.system(), context, below=(-tolerances.STRICT,) * 2)
        if not worst.points:
            return found if worst.is_settled else None
        decision, upper = worst.points[0][form.linking], violation.upper.copy()
        upper[violation.width :] -= linking @ decision
        solver = LinearSolver(replace(violation, upper=upper), context)
        if solver.solve() is not Verdict.OPTIMAL or solver.objective < tolerances.STRICT / 2:
            return None
        a = -solver.duals()[violation.width :] @ linking
        a[np.abs(a) <= tolerances.NEGLIGIBLE] = 0.0
        found.append((a, float(a @ decision - solver.objective)))
        assembly.add_row(form.linking, a, -np.inf, found[-1][1])
