"""Solve a single-level Pyomo model with SOS1 sets, by the search that bilevel problems use."""

import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from bilevel_milp.arrays import Floats
from bilevel_milp.checks.feasibility import FeasibilityTest
from bilevel_milp.checks.point import claim
from bilevel_milp.convexity import is_convex
from bilevel_milp.engine import Context, Program, Settings, reduce
from bilevel_milp.engine.highs import borrowed_threads, validated
from bilevel_milp.engine.verify.costs import too_small
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.modeling.expressions import quietly, read_objective, require_linear
from bilevel_milp.modeling.logic import read_set
from bilevel_milp.modeling.table import Table, require_plain, sole_objective
from bilevel_milp.problem import LEADER, Objective, Problem
from bilevel_milp.reformulation.relaxation import relaxation
from bilevel_milp.reformulation.sos_sets import SetsAsPairs
from bilevel_milp.result import Status, Termination
from bilevel_milp.search.complementarity.blocks import orient
from bilevel_milp.search.complementarity.solve import search
from bilevel_milp.solving.progress import Display


class Solved(NamedTuple):
    """What Pyomo's results object is filled from. Values are in the model's sense."""

    status: Status
    termination: Termination
    message: str
    maximize: bool
    objective: float | None
    bound: float
    seconds: float
    values: list[tuple[Any, float]]


def solve_with_sets(model: Any, progress: bool | None = None, **options: Any) -> Solved:
    settings = Settings(**options)
    context = Context(settings, display := Display(settings.tee, progress))
    context.highs_options |= validated(settings.solver_options)
    variables, program, goal, sets = _read(model)
    system, inner = reduce(program, context, SetsAsPairs(sets))
    with borrowed_threads(), display.showing(context, goal.sign):
        termination = search(orient(system), inner)

    points = [program.settled(point) for point in context.points]
    point = next((point for point in points if _satisfies(program, sets, point)), None)
    objective = math.inf if point is None else program.objective(point)
    if context.objective == -math.inf and point is points[0]:
        objective, point = -math.inf, None
    terms = 0.0 if point is None else float(np.abs(program.cost) @ np.abs(point))
    status, bound = claim(objective, min(context.bound, context.objective), terms, settings)
    message = f"{status} ({termination}, {context.nodes} nodes)"
    if termination is Termination.NUMERICAL_TROUBLE:
        message = f"{message}. {too_small(program, [v.name for v in variables])}".strip()
    return Solved(
        *(status, termination, message, goal.maximize),
        None if point is None else goal.stated(objective),
        *(goal.stated(bound), context.seconds()),
        [] if point is None else list(zip(variables, point.tolist(), strict=True)),
    )


def _read(model: Any) -> tuple[list[Any], Program, Objective, list[list[int]]]:
    require_plain(model, pyo.SOSConstraint)
    table = Table(model)
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    component = sole_objective(objectives or [pyo.Objective(expr=0, name="none")], "The model")
    component.parent_component().construct()
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    with quietly():
        terms = read_objective(component)
        table.register(terms, component)
        sets = model.component_data_objects(pyo.SOSConstraint, active=True)
        read = [_read_set(table, each) for each in sets]
        table.register_the_rest([component, *constraints])
        rows = table.rows(constraints, [LEADER] * len(constraints))
        columns = table.columns(np.full(len(table.variables), LEADER))
    goal = table.objective(component.name, component, terms)
    require_linear(next(iter(table.nonlinear.values()), None))
    program = relaxation(Problem(columns, rows, goal, (Objective("none", 0 * goal.cost),)))
    if goal.hessian is not None and not is_convex(goal.hessian):
        raise UnsupportedError(f"The objective '{goal.name}' is not convex. Linearise it.")
    for members, taken in read:
        lower, upper = program.lower, program.upper
        if taken:  # A member is fixed away from zero, so the others are zero.
            lower[members], upper[members] = lower[members].clip(0), upper[members].clip(max=0)
        if taken > 1:
            program = program.with_rows(np.zeros((1, program.width)), 1.0, 1.0)
    return table.variables, program, goal, [members for members, _ in read]


def _read_set(table: Table, sos: Any) -> tuple[list[int], int]:
    """The columns of a set's free members, in order, and how many fixed ones are not zero."""
    if sos.level != 1:
        raise UnsupportedError(
            f"'{sos.name}' is an SOS{sos.level} set, and only SOS1 can be solved. "
            "State it with binary variables (for a Piecewise, pw_repn='CC')."
        )
    found = read_set(table, sos, LEADER)
    return found.columns, len(found.taken)


def _satisfies(program: Program, sets: list[list[int]], point: Floats) -> bool:
    test = FeasibilityTest(program)
    nonzero = np.abs(point) > test.allowance(point)[: program.width]
    return not test.broken(point).any() and all(nonzero[members].sum() <= 1 for members in sets)
