"""What only a longer search comes to: vertices, workers and checkpoints.

The problems are too large for brute force, so the search without vertices is the yardstick.
"""

from functools import cache

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp.levels.cover import Cover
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
    monkeypatch.setattr(Cover, "_allowed", 10**6)
    monkeypatch.setattr(
        Cover, "_smaller", lambda *given: parts.append(smaller(*given)) or parts[-1]
    )
    assert_proved(bm.solve(model(seed)), best)
    assert {0, 2} <= {len(each) for each in parts if each is not None}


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
