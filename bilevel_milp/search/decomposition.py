"""Solve the independent parts of a system one by one. In one tree, their sizes would multiply."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp.arrays import Floats, Ints, connected_parts, group_sum, or_none, row_of_each
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.program import Complementarity, Program
from bilevel_milp.engine.qp import solver_for
from bilevel_milp.engine.scaling import Scaling


def independent_parts(system: Complementarity) -> Ints:
    """Label the entries from 0 on. Parts without a pair are too easy to count, and join part 0."""
    program, first, second = system.program, system.first.entry, system.second.entry
    ends = [(program.width + row_of_each(program.matrix), program.matrix.indices), (first, second)]
    ends += [] if program.hessian is None else [program.hessian.nonzero()]
    one, other = np.concatenate(ends, axis=1)
    order = one.argsort(kind="stable")
    part = connected_parts(len(program.lower), one[order], other[order])
    label, paired = np.zeros(len(part), dtype=int), np.unique(part[first])
    label[paired] = np.arange(len(paired))
    return label[part]


def solve_by_parts(
    system: Complementarity,
    scaling: Scaling,
    label: Ints,
    context: Context,
    solve: Callable[[Complementarity, Scaling, Context], object],
) -> None:
    """Improve the context's point and bound part by part. Each starts from its share of them."""
    program, count = system.program, label.max() + 1

    def shares(point: Floats | None, absent: float) -> Floats:
        return (
            np.full(count, absent)
            if point is None
            else group_sum(
                (program.cost + program.slope(point)) * point / 2, label[: program.width], count
            )
        )

    point = context.points[0].copy() if context.points else None
    values, bounds = (
        shares(point, math.inf),
        shares(_relaxed_point(program, scaling, context), -math.inf),
    )
    point = np.zeros(program.width) if point is None else point
    least = np.clip(0.0, bounds.sum() + program.offset, values.sum() + program.offset)
    gap = context.settings.allowed_gap(least) / (2 * count)

    for k, entries, part in _parts(system, label, np.flatnonzero(values - bounds > gap)):
        columns = entries[: part.program.width]
        inner = context.nested(rel_gap=0.0, abs_gap=gap)
        if values[k] < math.inf:
            inner.offer(point[columns], values[k])
        solve(part, Scaling.with_units(part.program, scaling.unit[entries]), inner)
        context.nodes += inner.nodes
        if inner.bound == math.inf:
            context.prove(math.inf)
            return
        if inner.points:
            point[columns], values[k] = inner.points[0], inner.objective
        bounds[k] = max(bounds[k], inner.bound)
        context.prove(bounds.sum() + program.offset)
        if context.must_stop():
            break
    context.prove(bounds.sum() + program.offset)
    if values.max() < math.inf:
        context.offer(point, values.sum() + program.offset)


def _relaxed_point(program: Program, scaling: Scaling, context: Context) -> Floats | None:
    solver = solver_for(scaling.program(program), context)
    if solver.solve() is not Verdict.OPTIMAL or not solver.is_exact:
        return None
    return scaling.restore(solver.values()[: program.width])


def _parts(
    system: Complementarity, label: Ints, wanted: Ints
) -> Iterator[tuple[int, Ints, Complementarity]]:
    """Each wanted part's label, entries and system, at a cost in proportion to its own size."""
    program, n = system.program, system.program.width

    def groups(labels: Ints) -> list[Ints]:
        return np.split(
            labels.argsort(kind="stable"),
            np.bincount(labels, minlength=label.max() + 1).cumsum()[:-1],
        )

    def renumbered(rows: sparse.csr_array, width: int) -> sparse.csr_array:
        return sparse.csr_array(
            (rows.data, place[rows.indices], rows.indptr), (rows.shape[0], width)
        )

    entries_of, pairs_of, place = (
        groups(label),
        groups(label[system.first.entry]),
        np.zeros_like(label),
    )
    for k in wanted.tolist():
        entries = entries_of[k]
        place[entries] = np.arange(len(entries))
        columns = entries[entries < n]
        matrix = renumbered(program.matrix[entries[entries >= n] - n], len(columns))
        hessian = (
            None if program.hessian is None else renumbered(program.hessian[columns], len(columns))
        )
        bounds = program.lower[entries], program.upper[entries]
        own = Program(
            program.cost[columns], matrix, *bounds, program.integer[columns], 0.0, or_none(hessian)
        )
        first, second = (side[pairs_of[k]] for side in (system.first, system.second))
        yield (
            k,
            entries,
            Complementarity(own, *(replace(s, entry=place[s.entry]) for s in (first, second))),
        )
