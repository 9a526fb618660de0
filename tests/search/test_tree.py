"""The one tree, on problems that have nothing to do with leaders and followers."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse

import bilevel_milp as bm
from bilevel_milp.engine import LinearSolver, Program, Verdict
from bilevel_milp.search import BranchingRule, Cut, NodeSolution, Plugins, Relaxation, Tree
from bilevel_milp.search import tree as tree_module


def visited(tree, children):
    order = []
    for node in tree:
        order.append(node)
        for bound, child in children.get(node, ()):
            tree.push(bound, child)
    return "".join(order)


@pytest.mark.parametrize(("depth_first", "order"), [(False, "rabdc"), (True, "rbacd")])
def test_node_order(depth_first, order):
    tree = Tree(bm.Context(), depth_first=depth_first)
    tree.push(0, "r")
    assert visited(tree, {"r": [(1, "a"), (2, "b")], "a": [(3, "d"), (4, "c")]}) == order


def test_among_equal_bounds_the_rank_decides_and_then_the_age():
    tree = Tree(bm.Context())
    for node, rank in (("c", (2,)), ("b", (1,)), ("a", (1,))):
        tree.push(0, node, rank)
    assert visited(tree, {}) == "abc"


def test_a_node_that_is_left_half_way_keeps_its_bound():
    tree = Tree(context := bm.Context())
    for bound in (1, 2, 3):
        tree.push(bound, bound)
    for node in tree:
        if node == 2:
            break
    tree.prove()
    assert context.bound == 2


@dataclass
class Choice:
    bound: float
    taken: tuple


@dataclass
class Relaxed(NodeSolution):
    point: np.ndarray


class Knapsack(Relaxation, BranchingRule):
    """Dantzig's LP, branching on the items in order."""

    def __init__(self, seed, context, fails=lambda node: False):
        self.profit, self.weight = np.random.default_rng(seed).integers(1, 30, (2, 9)).astype(float)
        self.room, self.context, self.fails = self.weight.sum() // 2, context, fails
        lower, upper = np.append(np.zeros(9), -np.inf), np.append(np.ones(9), self.room)
        self.program = Program.continuous(
            -self.profit, sparse.csr_array([self.weight]), lower, upper
        )
        self.root, self.solver = Choice(-math.inf, ()), LinearSolver(self.program, context)

    def optimum(self):
        every = np.array(list(itertools.product((0, 1), repeat=9)))
        return -(every @ self.profit)[every @ self.weight <= self.room].max()

    def solve(self, node):
        fixed = self.program.fixed(np.arange(len(node.taken)), np.array(node.taken))
        self.solver.set_bounds(fixed.lower, fixed.upper)
        verdict = Verdict.FAILED if self.fails(node) else self.solver.solve()
        if verdict is not Verdict.OPTIMAL:
            return verdict
        return Relaxed(self.solver.point(), bound=self.solver.objective)

    def branch(self, node, solution):
        if np.allclose(solution.point, solution.point.round()):
            return None
        return [Choice(solution.bound, (*node.taken, value)) for value in (0, 1)]

    def accept(self, solution):
        self.context.offer(solution.point, solution.bound)

    def separate(self, solution):
        """A cover inequality: items that do not fit together are not all taken."""
        cover = solution.point > 1e-9
        broken = self.weight @ cover > self.room and solution.point.sum() > cover.sum() - 1 + 1e-6
        return [Cut(1.0 * cover, cover.sum() - 1.0)] if broken else []

    def add_cuts(self, solution, cuts):
        ((row, upper),) = cuts
        self.solver.add_rows(row[None], np.array([-np.inf]), np.array([upper]))

    def improve(self, solution):
        point = np.floor(solution.point + 1e-9)
        self.context.offer(point, -self.profit @ point)


def test_plug_ins_against_enumeration():
    nodes = Counter()
    for kind, seed in itertools.product(("none", "separators", "heuristics"), range(15)):
        knapsack = Knapsack(seed, context := bm.Context())
        plugins = Plugins(knapsack, [knapsack], **({} if kind == "none" else {kind: [knapsack]}))
        tree = Tree(context, plugins).rooted()
        tree.search(nodes=1)
        assert context.points or kind != "heuristics"
        tree.search()
        assert context.is_settled and context.objective == pytest.approx(knapsack.optimum())
        nodes[kind] += context.nodes
    assert nodes["separators"] < nodes["none"]


def test_an_unsolved_node_keeps_its_parents_bound():
    knapsack = Knapsack(0, context := bm.Context(), fails=lambda node: node.taken == (1,))
    high = knapsack.solve(knapsack.root).bound
    Tree(context, Plugins(knapsack, [knapsack])).rooted().search()
    assert context.bound == high < knapsack.optimum()
    assert context.termination() == "numerical_trouble"


def test_a_search_can_be_paused_and_resumed():
    knapsack = Knapsack(1, context := bm.Context())
    tree = Tree(context, Plugins(knapsack, [knapsack])).rooted()
    tree.search(nodes=2)
    assert context.nodes == 2 and context.bound < knapsack.optimum()
    tree.search()
    assert context.is_settled and context.objective == pytest.approx(knapsack.optimum())


def test_the_tree_stays_small_past_its_memory_budget(monkeypatch):
    monkeypatch.setattr(tree_module, "MEMORY_BUDGET", 0)
    knapsack = Knapsack(0, context := bm.Context())
    tree, waiting, most = Tree(context, Plugins(knapsack, [])), 1, 0
    tree.push(0, 0)
    for depth in tree:
        for _ in range(children := 2 * (depth < 10)):
            tree.push(depth + 1, depth + 1)
        most = max(most, waiting := waiting + children - 1)
    assert most == 11  # Best first would hold 1,024.
