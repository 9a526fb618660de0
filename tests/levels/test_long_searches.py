"""What only a longer search comes to: vertices, workers and checkpoints.

The problems are too large for brute force, so the search without vertices is the yardstick.
"""

import math
from functools import cache

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp.levels import cover
from bilevel_milp.levels.cover import Cover
from bilevel_milp.search import Tree
from tests.levels.brute_force import drawn, model_of
from tests.search.sharing import Inline, assert_proved, only_on_workers, stopped


def model(seed):
    return model_of(drawn(seed, [3, 3, 3], rows=3, coupled=seed % 2))


@cache
def exact_optimum(seed):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Cover, "remainder", lambda *_: [()])
        result = bm.solve(model(seed))
    assert result.status == "optimal"
    return result.objective


@pytest.mark.parametrize("seed", [11, 24, 27])
def test_vertices_discard_and_split_nodes_but_keep_the_optimum(seed, monkeypatch):
    best, smaller, parts = exact_optimum(seed), Cover._smaller, []
    monkeypatch.setattr(cover, "_AT_FIRST", 10**6)
    monkeypatch.setattr(
        Cover, "_smaller", lambda *given: parts.append(smaller(*given)) or parts[-1]
    )
    assert_proved(bm.solve(model(seed)), best)
    assert {0, 2} <= {len(each) for each in parts if each is not None}


def jump(a, b, most=4):
    """The middle takes y = 4 while a x <= b, and else 0. So the leader's infimum is b / a."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, most))
    m.middle = middle = bm.Follower()
    middle.y = pyo.Var(bounds=(0, 4))
    middle.bottom = bottom = bm.Follower()
    bottom.z = pyo.Var(bounds=(0, 3))
    bottom.distance = pyo.Constraint([1, -1], rule=lambda _, way: bottom.z >= way * (middle.y - 2))
    middle.row = pyo.Constraint(expr=a * m.x - 7 * (2 - middle.y + bottom.z) <= b)
    bottom.cost = pyo.Objective(expr=bottom.z)
    middle.cost = pyo.Objective(expr=-10 * bottom.z - middle.y)
    m.cost = pyo.Objective(expr=m.x + 10 * middle.y)
    return m


@pytest.mark.parametrize(("a", "b"), [(1, 3), (3, 7), (7, 9), (5, 6)])
def test_a_rounded_facet_does_not_close_an_open_edge(a, b, monkeypatch):
    monkeypatch.setattr(cover, "_AT_FIRST", 10**6)
    result = bm.solve(jump(a, b))
    assert (result.status, result.bound) == ("feasible", pytest.approx(b / a, abs=1e-12))
    assert "not attained" in result.message


@pytest.mark.parametrize("most", [0.33333333334, 0.333333333334])
def test_a_thin_strip_is_not_lost(most, monkeypatch):
    monkeypatch.setattr(cover, "_AT_FIRST", 10**6)
    assert bm.solve(jump(3, 1, most)).bound == pytest.approx(1 / 3, abs=1e-9)


def test_workers_prove_the_same_optimum(monkeypatch):
    best = exact_optimum(26)
    only_on_workers(monkeypatch)
    assert_proved(bm.solve(model(26), "multilevel", executor=(workers := Inline())), best)
    assert len(workers.calls) > 5


@pytest.mark.parametrize("copies", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_stopped_search_goes_on(copies, tmp_path):
    m = pyo.ConcreteModel()
    m.part = pyo.Block(range(copies), rule=lambda *_: model(26))
    m.cost = pyo.Objective(expr=sum(part.cost.expr for part in m.part.values()))
    m.part[:].cost.deactivate()
    nodes, path = bm.solve(m).nodes, tmp_path / "levels.checkpoint"
    runs = [stopped(m, nodes // 4, checkpoint=path) for _ in range(3)]
    assert {run.termination for run in runs} == {"interrupted"}
    assert_proved(last := bm.solve(m, checkpoint=path), copies * exact_optimum(26))
    assert last.nodes < 0.6 * nodes


def test_a_time_limit_within_a_workers_node_is_no_failure(monkeypatch, recwarn):
    def late(tree, node):
        if tree.context.executor is None and not halted:
            halted.append(node)
            tree.context.reserve(math.inf, share=2)
            tree.context.keep_time()
        return branch(tree, node)

    best, branch, halted = exact_optimum(26), Tree._branch, []
    only_on_workers(monkeypatch)
    monkeypatch.setattr(Tree, "_branch", late)
    assert_proved(bm.solve(model(26), executor=Inline(), time_limit=1000), best)
    assert halted and not [each for each in recwarn if "task failed" in str(each.message)]
