"""A `Dual` whose sign turns the leader's revenue into a loss.

A term `Dual * quantity` that can only lose may well be a payment. It is taken for a revenue if the
quantity supplies the Dual's row, or if nothing else in a maximised objective can gain.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.repn import generate_standard_repn

from bilevel_milp.arrays import Floats, Ints, row_of_each
from bilevel_milp.errors import listing
from bilevel_milp.expressions.functions import summands
from bilevel_milp.modeling.diagnostics.incidence import Incidence, may_be_nonlinear
from bilevel_milp.modeling.diagnostics.wording import by_declaration, named, whole, written
from bilevel_milp.modeling.from_pyomo import Binding
from bilevel_milp.problem import LEADER, Problem, own_costs


@dataclass
class _Payoff:
    """What the leader maximises: `linear @ z`, and each product in both orders of its factors."""

    linear: Floats
    first: Ints
    second: Ints
    weight: Floats
    curved_gain: bool = False
    """Whether it has a further, nonlinear term with a positive coefficient."""


def prices_of_the_wrong_sign(binding: Binding, incidence: Incidence) -> Iterator[str]:
    problem = binding.problem
    if not len(problem.duals.columns):
        return
    row_of = np.full(incidence.size, -1)
    row_of[problem.duals.columns] = problem.duals.rows
    direction = _directions(incidence)
    sign = np.where(problem.columns.upper <= 0, -1.0, 1.0)
    sign[problem.duals.columns] = (direction * problem.row_signs())[problem.duals.rows]
    wrong = _losing_duals(incidence, row_of, direction, sign)
    for side in (-1, 1):
        for group in by_declaration(binding.variables, wrong[sign[wrong] == side]):
            yield _message(problem, [binding.variables[j] for j in group], row_of[group], side)


def _directions(incidence: Incidence) -> Floats:
    """For each row: 1 if it holds its body up, -1 if it holds it down, and 0 if that is not known.

    An equality holds its body up if each of its variables with a cost would lower it.
    """
    problem, rows = incidence.problem, incidence.rows
    lower, upper = problem.rows.lower, problem.rows.upper
    direction = np.isfinite(lower).astype(float) - np.isfinite(upper)
    cost = own_costs(problem)
    if problem.expressions is not None:
        unknown = [k for k, follower in enumerate(problem.followers) if may_be_nonlinear(follower)]
        cost[np.isin(problem.columns.owner, unknown)] = 0.0
    pull = np.where(incidence.own(rows), rows.weight * cost[rows.column], 0.0)
    up, down = (np.bincount(rows.group[s], minlength=len(lower)) > 0 for s in (pull > 0, pull < 0))
    return np.where(lower == upper, up.astype(float) - down, direction)


def _losing_duals(incidence: Incidence, row_of: Ints, direction: Floats, sign: Floats) -> Ints:
    """`sign` is that of each column's values, and 0 for a Dual that may have either."""
    problem, payoff = incidence.problem, _payoff(incidence)
    is_dual, maximises = row_of >= 0, problem.leader.maximize
    first, second = payoff.first, payoff.second
    linear, product = payoff.linear * sign, payoff.weight * sign[first] * sign[second]
    plain_gain = payoff.curved_gain or (linear > 0).any() or payoff.linear[sign == 0].any()
    any_gain = plain_gain or (product >= 0).any()
    # A quantity that earns in another term pays a charge here, as for congestion or emissions.
    earns = (linear > 0) | incidence.columns(second[product >= 0])
    losing = is_dual[first] & ~is_dual[second] & (product < 0) & ~earns[second]
    dual, quantity = first[losing], second[losing]

    supplies = np.zeros(len(dual), dtype=bool)
    if len(dual):
        coefficient = problem.rows.matrix[row_of[dual], quantity]
        supplies = coefficient * direction[row_of[dual]] * sign[quantity] > 0
    costly = (linear < 0) | incidence.columns(first[(first == second) & (product < 0)])
    at_a_cost, hopeless = supplies & costly[quantity], maximises and not any_gain
    negative = at_a_cost | (supplies & (maximises and not plain_gain)) | hopeless
    wrong = dual[np.where(sign[dual] < 0, negative, at_a_cost & hopeless)]
    # A Dual times a number is a revenue too. A Dual alone may be the very thing to maximise.
    constant = (sign < 0) & is_dual & (linear < 0) & (payoff.linear != 1) & hopeless
    return np.union1d(wrong, np.flatnonzero(constant))


def _payoff(incidence: Incidence) -> _Payoff:
    problem = incidence.problem
    leader, stated = problem.leader, problem.expressions
    if stated is None:
        if leader.hessian is None:
            return _Payoff(-leader.cost, np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        hessian = leader.hessian
        return _Payoff(-leader.cost, row_of_each(hessian), hessian.indices, -hessian.data)

    linear, curved_gain = np.zeros(incidence.size), False
    products: defaultdict[tuple[int, int], float] = defaultdict(float)

    def add(form: Any, factor: float) -> None:
        nonlocal curved_gain
        if form.nonlinear_expr is not None:
            curved_gain |= any(weight > 0 for weight, _ in summands(form.nonlinear_expr, factor))
        for variable, weight in zip(form.linear_vars, form.linear_coefs, strict=True):
            linear[variable.index()] += factor * weight
        for (a, b), weight in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
            products[a.index(), b.index()] += factor * weight
            products[b.index(), a.index()] += factor * weight

    add(generate_standard_repn(stated.leader.expression), -1.0)
    rows = incidence.rows
    priced = np.isin(rows.column, problem.duals.columns) & (rows.owner == LEADER)
    for i in np.unique(rows.group[priced & np.isnan(rows.weight)]):
        # Substitute a variable of the objective that this row defines: `revenue == price * sold`.
        form = generate_standard_repn(stated.rows[i].expression)
        factors = {id(variable) for pair in form.quadratic_vars for variable in pair}
        for variable, weight in zip(form.linear_vars, form.linear_coefs, strict=True):
            if incidence.leads[j := variable.index()] and linear[j] and id(variable) not in factors:
                add(form, -linear[j] / weight)
                linear[j] = 0.0
                break
    pairs = np.array(list(products), dtype=int).reshape(-1, 2)
    return _Payoff(linear, pairs[:, 0], pairs[:, 1], np.array(list(products.values())), curved_gain)


def _message(problem: Problem, duals: list[Any], rows: Ints, side: int) -> str:
    names, i = listing((problem.rows.names[i] for i in rows), 2), rows[0]
    lower, upper = problem.rows.lower[i], problem.rows.upper[i]
    sign, opposite = ("negative", "positive") if side < 0 else ("positive", "negative")
    fact, form = f"can never be {opposite}", "`body >= bound`"
    if lower == upper:
        fact, form = f"is {sign} whenever a cost sets it", "`left - right == 0`"
    elif np.isfinite(upper):
        form = "`body <= bound`"
    sense = "maximises" if problem.followers[problem.rows.owner[i]].maximize else "minimises"
    flip = ""
    if side < 0 and lower == -np.inf:
        flip = (
            " Pyomo stores `supply >= load` as `load - supply <= 0` if both sides have variables."
        )
    name = written(whole(duals)[0])
    if whole(duals)[0].is_indexed():
        name += "[k]"
    old, new = (name, f"-{name}") if side < 0 else (f"-{name}", name)
    return (
        f"The Dual {named(duals)} {fact}, so the revenue that it prices in '{problem.leader.name}' "
        f"is read as a loss. It is the rate at which the follower's objective, which that {sense}, "
        f"rises with the right-hand side of {names}, read as {form}.{flip} If it is meant as the "
        f"price, write `{new}` in place of `{old}` in '{problem.leader.name}'."
    )
