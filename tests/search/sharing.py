"""Problems with known optima, and ways to make even a tiny search use its workers or stop early."""

from concurrent.futures import Executor, Future
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import sparse

import bilevel_milp as bm
from bilevel_milp.problem import LEADER, Columns, Objective, Problem, Rows
from bilevel_milp.search import Tree, parts, slices, team
from bilevel_milp.search.complementarity import solve as search


def _problem(owner, upper, integer, matrix, limit, rows, leader, follower):
    names, free = [f"z{j}" for j in range(len(owner))], np.full(len(limit), -np.inf)
    return Problem(
        Columns(names, np.zeros(len(owner)), upper, np.full(len(owner), integer), owner),
        Rows([f"r{i}" for i in range(len(limit))], matrix, free, limit, rows),
        Objective("leader", leader),
        (Objective("follower", follower),),
    )


@cache
def tents(items, seed=0, groups=1):
    """Independent knapsacks, and the optimum by enumeration.

    The follower takes min(x, 1 - x), which the leader needs to be zero. So x is binary.
    """
    weights = np.random.RandomState(seed).randint(100_000, 999_999, (groups, items))
    capacity, n = weights.sum(axis=1) // 2, groups * items
    loads = np.array(list(product([0, 1], repeat=items))) @ weights.T
    one, each = sparse.eye_array(n), sparse.block_diag(list(weights[:, None]))
    matrix = sparse.block_array([[-one, one], [one, one], [each, None], [None, each > 0]])
    limit = [*np.zeros(n), *np.ones(n), *capacity, *np.zeros(groups)]
    owner, rows = np.repeat([LEADER, 0], n), np.repeat([0, LEADER], [2 * n, 2 * groups])
    costs = [*-weights.ravel(), *np.zeros(n)], -1.0 * (owner == 0)
    problem = _problem(owner, np.ones(2 * n), False, matrix, limit, rows, *costs)
    return problem, -float(np.where(loads <= capacity, loads, 0).max(axis=0).sum())


@cache
def packing(size, most, seed):
    """Both players pack whole numbers up to `most` into shared rows; and the enumerated optimum."""
    random = np.random.default_rng(seed)
    matrix, owner = random.integers(0, 51, (size, 2 * size)), np.repeat([LEADER, 0], size)
    limit = np.round(0.35 * most * matrix.sum(axis=1))
    leader, follower = random.integers(-50, 51, 2 * size), -random.integers(1, 51, 2 * size)
    grid, best = np.array(list(product(range(most + 1), repeat=size))), np.inf
    used = grid @ matrix[:, size:].T
    for x in grid:
        if len(able := grid[(used <= limit - matrix[:, :size] @ x).all(axis=1)]):
            paid = able @ follower[size:]
            best = min(best, leader[:size] @ x + (able[paid == paid.min()] @ leader[size:]).min())
    upper, rows = np.full(2 * size, most), [0] * size
    problem = _problem(owner, upper, True, matrix, limit, rows, leader, follower * (owner == 0))
    return problem, float(best)


def assert_valid(result, best):
    """Of a problem that is minimised."""
    slack = 1e-6 * abs(best)
    assert result.history["bound"].max() <= best + slack
    assert result.objective is None or result.objective >= best - slack


def assert_proved(result, best):
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-6))
    assert_valid(result, best)


class Inline(Executor):
    """Runs each task as it is submitted. `mishap(number, future)` may settle one otherwise."""

    _max_workers = 3

    def __init__(self, mishap=lambda number, future: False):
        self.calls, self._mishap = [], mishap

    def submit(self, function, *arguments):
        self.calls.append(arguments)
        if not self._mishap(len(self.calls), future := Future()):
            future.set_result(function(*arguments))
        return future


def at_once(patch):
    """Workers start with the search, and their tasks are short."""
    patch.setattr(search, "_FIRST_NODES", 1)
    patch.setattr(team, "SECONDS_ALONE", 0)
    patch.setattr(slices, "SHORTEST", 0.002)
    patch.setattr(slices, "TASK_SECONDS", 0)
    patch.setattr(slices, "LONGEST", 0.004)
    patch.setattr(parts, "FIRST_SLICE", 0.004)


def only_on_workers(patch):
    """This process does not search while it waits for them, unless they have failed for good."""
    at_once(patch)
    needs_help = team.Team.needs_help

    def waits(self):
        is_needed, coordinator = needs_help(self), self._coordinator
        return is_needed and (coordinator is None or bool(coordinator.trouble))

    patch.setattr(team.Team, "needs_help", waits)


def after_nodes(patch, count, act):
    """Call `act(context)` once so many nodes of the trees that a checkpoint keeps are solved."""
    branch, solved = Tree._branch, [0]

    def counted(tree, node):
        children = branch(tree, node)
        solved[0] += tree.context.ledger is not None
        if solved[0] == count and tree.context.ledger is not None:
            act(tree.context)
        return children

    patch.setattr(Tree, "_branch", counted)


def stopped(problem, nodes, **options):
    """A solve that is interrupted after so many nodes."""
    with pytest.MonkeyPatch.context() as patch:
        after_nodes(patch, nodes, lambda context: setattr(context, "interrupted", True))
        return bm.solve(problem, **options)
