"""Primal feasibility of a nonlinear problem, judged at the rounded point.

A row may miss by a share of `sum |dg/dz_j| |z_j|` over the columns that can be inexact. An integer
is exact, and so is a column at its bound, so neither a big-M nor an idle bound adds to that.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.errors import listing
from bilevel_milp.expressions.functions import jacobian
from bilevel_milp.expressions.of_problem import expressions_of, named_functions
from bilevel_milp.problem import LEADER, Problem, entry_names


def rounded(problem: Problem, point: Floats) -> Floats:
    """The point without noise: nearly whole integers are whole, and nearly kept bounds are kept."""
    columns = problem.columns
    whole = columns.integer & (np.abs(point - np.round(point)) <= tolerances.CHECK)
    point = np.where(whole, np.round(point), point)
    inside = np.clip(point, columns.lower, columns.upper)
    return np.where(np.abs(point - inside) <= _column_allowance(problem, point), inside, point)


def excess(problem: Problem, point: Floats) -> Floats:
    """By entry, the distance outside its bounds, or zero if that counts as none."""
    columns, rows, functions = problem.columns, problem.rows, expressions_of(problem).rows
    exact = columns.integer | (point == columns.lower) | (point == columns.upper)
    slopes = abs(jacobian(functions, point))
    # A row whose slopes are all small is judged in their unit.
    unit = np.minimum(slopes @ np.where(columns.integer, 0.0, _units(problem)), 1.0)
    terms = np.maximum(slopes @ np.where(exact, 0.0, np.abs(point)), unit)

    noise = tolerances.LAST_DIGITS * np.array([function.terms(point) for function in functions])
    allowed = tolerances.CHECK * terms + tolerances.ROUNDING * (terms == 0) + noise
    values = np.concatenate([point, [function.at(point) for function in functions]])
    lower, upper = np.r_[columns.lower, rows.lower], np.r_[columns.upper, rows.upper]
    outside = np.maximum(lower - values, values - upper)
    return np.where(outside > np.r_[_column_allowance(problem, point), allowed], outside, 0.0)


def faults_of(problem: Problem, point: Floats) -> list[str]:
    """A sentence for each kind of thing that is wrong."""
    if undefined := without_value(problem, point):
        return [f"{undefined} has no value at the point."]
    faults, names, n = [], entry_names(problem), len(point)
    broken = np.flatnonzero(outside := excess(problem, point))
    for kind, entries in (("the bounds of ", broken[broken < n]), ("", broken[broken >= n])):
        if len(entries):
            which, most = listing(names[e] for e in entries), outside[entries].max()
            faults.append(f"The point breaks {kind}{which}, by up to {most:.3g}.")
    if len(fractional := np.flatnonzero(problem.columns.integer & (point != np.round(point)))):
        faults.append(f"{listing(names[j] for j in fractional)} must be integer.")
    return faults


def without_value(problem: Problem, point: Floats) -> str:
    """The names of the functions whose domain the point is outside."""
    named = named_functions(problem)
    return listing(name for name, function in named if not math.isfinite(function.at(point)))


def without_integers(model: Problem, point: Floats) -> Problem:
    """A linear model with the terms of the leader's integers moved into the rows' sides."""
    rows, integer = model.rows, model.columns.integer & (model.columns.owner == LEADER)
    if not integer.any():
        return model
    shift = rows.matrix @ np.where(integer, point, 0.0)
    matrix = rows.matrix @ sparse.diags_array(1.0 - integer)
    rows = replace(rows, matrix=matrix, lower=rows.lower - shift, upper=rows.upper - shift)
    return replace(model, rows=rows)


def _units(problem: Problem) -> Floats:
    """1, or less for a column whose bounds are both small."""
    size = np.maximum(np.abs(problem.columns.lower), np.abs(problem.columns.upper))
    return np.where(size > 0, np.minimum(size, 1.0), 1.0)


def _column_allowance(problem: Problem, point: Floats) -> Floats:
    return tolerances.CHECK * np.maximum(np.abs(point), _units(problem))
