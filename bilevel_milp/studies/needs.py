"""The least big-M constants that hold a given point: its slacks, and `min max u` over `B'u = d`."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints
from bilevel_milp.engine import Context, LinearSolver, Program, Scaling, Verdict, cost_unit
from bilevel_milp.engine.highs import borrowed_threads
from bilevel_milp.reformulation.kkt import KKT


def needs(conditions: KKT, point: Floats) -> Floats:
    """Each pair's slack in row 0 and its multiplier in row 1, at a bilevel feasible point.

    Of the optimal multiplier vectors this takes the one with the smallest largest entry, and among
    those the smallest sum. The multipliers are NaN if that LP fails.
    """
    scaling, n = Scaling.of(conditions.program), len(point)
    system = scaling.system(conditions)
    width, pairs = system.program.width, system.second.entry
    if not len(pairs):
        return np.zeros((2, 0))
    scaled = np.append(point, np.zeros(width - n)) / scaling.unit[:width]
    slacks = system.members(scaled)[0]
    terms = np.maximum(abs(system.first.as_rows(system.program)[0]) @ np.abs(scaled), 1)

    # The point is fixed and has passed the check, so only stationarity is left to satisfy.
    settled = slice(width, width + len(conditions.problem.rows))
    for tolerance in (tolerances.ZERO, tolerances.CHECK):
        tight = slacks <= tolerance * terms
        face = system.piece(tight).fixed(np.arange(n), scaled[:n])
        face.lower[settled], face.upper[settled] = -np.inf, np.inf
        with borrowed_threads():
            multipliers = _smallest(face, pairs, scaling.unit[pairs])
        if not np.isnan(multipliers).any():
            break
    return np.array([np.where(tight, 0.0, slacks) * scaling.unit[system.first.entry], multipliers])


def _smallest(face: Program, columns: Ints, unit: Floats) -> Floats:
    """Minimise `t` subject to `unit * columns <= t`, and then these columns' sum at that `t`."""
    t, count, weight = face.width, len(columns), unit / cost_unit(unit)
    weighted = sparse.csr_array((weight, (np.arange(count), columns)), shape=(count, t))
    below_t = sparse.hstack([weighted, -np.ones((count, 1))])
    face = face.with_columns(1).with_rows(below_t, upper=0.0)
    solver = LinearSolver(replace(face, cost=np.append(np.zeros(t), 1.0), hessian=None), Context())
    if solver.solve() is not Verdict.OPTIMAL:
        return np.full(count, np.nan)

    values, upper = solver.values(), face.upper.copy()
    upper[t] = max(values[t], 0.0)
    solver.set_bounds(face.lower, upper)
    solver.set_cost(np.append(weighted.sum(axis=0), 0.0))
    if solver.solve() is Verdict.OPTIMAL:
        values = solver.values()
    return np.maximum(values[columns], 0.0) * unit + 0.0
