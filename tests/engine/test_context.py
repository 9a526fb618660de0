"""Contexts share one deadline, and map points and bounds back through reductions."""

import math

import numpy as np
import pytest

import bilevel_milp as bm
from bilevel_milp.engine import Reduced, Settings


def test_a_chain_of_reductions_maps_points_and_bounds_back():
    root = bm.Context(Settings(rel_gap=0, abs_gap=1))
    middle = root.through(Reduced([None], width=1, objective_unit=4))
    inner = middle.through(Reduced([None], width=2, objective_unit=2))
    assert inner.offer(np.array([5.0, 6.0, 7.0]), 3)
    inner.prove(1)
    assert (root.objective, root.cutoff, root.bound) == (24, 23, 8)
    assert (root.incumbent.tolist(), middle.incumbent.tolist()) == ([5], [5, 6])
    root.offer(np.zeros(1), 16)  # A point from elsewhere prunes in the reduced problem too.
    assert (inner.objective, inner.cutoff) == (2, 15 / 8)


@pytest.mark.parametrize(
    ("relation", "objective", "bound"),
    [("equivalent", 2, 1), ("relaxation", math.inf, 1), ("restriction", 2, -math.inf)],
)
def test_only_what_holds_for_the_original_goes_back(relation, objective, bound):
    root = bm.Context()
    inner = root.through(Reduced([None], relation=relation)).through(Reduced([None]))
    inner.offer(np.zeros(1), 2)
    inner.prove(1)
    assert (root.objective, root.bound) == (objective, bound)


def test_a_subproblem_has_its_own_results_and_the_roots_deadline():
    root = bm.Context(Settings(time_limit=3000))
    child = root.child(time_limit=None).through(Reduced([None])).child()
    child.offer(np.zeros(1), 2)
    child.prove(1)
    assert (root.objective, root.bound, root.incumbent) == (math.inf, -math.inf, None)
    root.reserve(600)
    assert 2300 < child.seconds_left() <= 2400
    root.reserve(9000, share=0.75)
    assert 500 < child.seconds_left() <= 600
    assert 2900 < child.overtime(1).seconds_left() <= 3001
    root.interrupted = True
    assert child.must_stop() and child.reason() == "interrupted"
    assert not child.overtime(1).must_stop()


def test_a_node_limit_stops_a_subproblem_and_its_own_subproblems():
    limited = (root := bm.Context()).child(node_limit=2)
    inner = limited.child()
    limited.through(Reduced([None])).nodes += 2
    assert limited.must_stop() and inner.must_stop() and not root.must_stop()
