"""The local search over pieces: every point that it offers is bilevel feasible."""

import pytest

import bilevel_milp as bm
from bilevel_milp.engine import Context
from bilevel_milp.heuristics.pieces import PieceHeuristic, PieceSearch
from bilevel_milp.reformulation.single_level import single_level
from tests.support import example, known


@pytest.mark.parametrize("name", ["bidding", "tariff", "tolls", "bard_8_1_2"])
def test_its_points_pass_the_check(name):
    problem, context = bm.Problem.from_pyomo(example(name)), Context()
    search = PieceSearch(*single_level(problem, context))
    search.start()
    for _ in range(10):
        search.restart()
    assert context.objective == pytest.approx(problem.leader.at(context.incumbent))
    for point in context.points:
        assert bm.check(problem, dict(zip(problem.columns.names, point, strict=True))).feasible


def test_it_goes_to_the_end_of_a_piece_and_starts_again():
    """From x = 1 the response falls until x = 2, and then rises until x = 4."""
    model, context = known("bard1998_ex5_1_1"), Context()
    model.goal.expr = -model.x
    problem = bm.Problem.from_pyomo(model)
    search = PieceSearch(*single_level(problem, context))
    search.descend(problem.columns.lower + 1)
    assert context.objective == pytest.approx(-2)
    for _ in range(20):
        search.restart()
    assert context.objective == pytest.approx(-4)


def test_it_is_not_for_games():
    assert (
        PieceHeuristic.of(*single_level(bm.Problem.from_pyomo(example("cournot")), Context()))
        is None
    )


def test_a_large_search_has_a_point_before_its_first_node(monkeypatch):
    monkeypatch.setattr("bilevel_milp.heuristics.pieces.MANY_PAIRS", 1)
    conditions, context = single_level(bm.Problem.from_pyomo(example("tariff")), Context())
    PieceHeuristic.of(conditions, context).improve(None)
    assert context.incumbent is not None and context.nodes == 0
