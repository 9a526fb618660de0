"""A program written against release 0.1.0 keeps working."""

import importlib
import json
from dataclasses import dataclass, replace
from pathlib import Path

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests.compatibility.surface import describe

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())
TODAY = describe()


@pytest.mark.parametrize("name", RELEASED)
def test_every_name_keeps_its_members_and_parameters(name):
    was, now = RELEASED[name], TODAY[name]
    assert set(was.get("members", [])) <= set(now.get("members", []))
    old, new = was.get("parameters", []), now.get("parameters", [])
    assert [parameter for parameter in new if parameter in old] == old
    positional = [parameter for parameter in old if parameter[1].startswith("POSITIONAL")]
    assert new[: len(positional)] == positional
    if "parameters" in was:
        added = [parameter for parameter in new if parameter not in old]
        assert all(default is not None or "VAR" in kind for _, kind, default in added)


def test_pyomos_factories_keep_their_names():
    assert all(name in pyo.SolverFactory for name in ("bilevel", "highs_sos"))
    assert all(name in pyo.TransformationFactory for name in ("bilevel.sos1", "bilevel.bigm"))


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("methods.base", "Method Outcome Feature"),
        ("engine.scaling", "Scaling"),
        ("problem", "LEADER Columns Rows Objective Duals Problem"),
        ("result", "Result Check Status Termination"),
        # Pickles name these.
        ("methods.bigm", "BigM"),
        ("methods.sos1", "SOS1"),
        ("methods.branch_and_cut", "BranchAndCut"),
        ("reformulation.given", "ByName"),
        ("studies.audit", "Audit"),
        ("modeling.components", "ScalarFollower IndexedFollower ScalarSubModel IndexedSubModel"),
        ("modeling.dual", "ScalarDual IndexedDual"),
    ],
)
def test_documented_and_pickled_names_stay_where_they_were(module, names):
    assert set(names.split()) <= set(vars(importlib.import_module(f"bilevel_milp.{module}")))


def test_the_method_that_the_released_manual_added(book):
    from bilevel_milp.engine.highs import Verdict
    from bilevel_milp.engine.lp import LinearSolver
    from bilevel_milp.methods.base import Method, Outcome
    from bilevel_milp.problem import LEADER
    from bilevel_milp.reformulation.relaxation import own_costs, relaxation

    @dataclass(frozen=True)
    class HighPoint(Method):
        name = "high_point"

        def run(self, problem, context):
            program = relaxation(problem)
            relaxed = LinearSolver(program, context)
            if relaxed.solve() is Verdict.OPTIMAL:
                context.prove(relaxed.objective)
                context.nodes += 1
                leads = (problem.columns.owner == LEADER).nonzero()
                lower, upper = program.lower.copy(), program.upper.copy()
                lower[leads] = upper[leads] = relaxed.values()[leads]
                answer = replace(program, cost=own_costs(problem), lower=lower, upper=upper)
                follower = LinearSolver(answer, context)
                if follower.solve() is Verdict.OPTIMAL and follower.objective < context.cutoff:
                    point = follower.values()[: program.width]
                    context.offer(point, problem.leader.at(point))
            return Outcome(context.reason() if context.must_stop() else bm.Termination.COMPLETED)

    # Bard (1998), Example 5.1.1: the high point is (3, 6), and the response to 3 is 2.5.
    result = bm.solve(book, HighPoint())
    assert (result.status, result.nodes) == ("feasible", 1)
    assert (result.objective, result.bound) == pytest.approx((-7, -21))
