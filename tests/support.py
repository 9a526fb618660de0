"""What tests share: the known problems as Pyomo models, and the way to the public files."""

import json
import runpy
from pathlib import Path

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the public files are absent")


def _records(*paths):
    return {record["name"]: record for path in paths for record in json.loads(path.read_text())}


KNOWN = _records(*sorted((ROOT / "tests" / "data").glob("*.json")))
BOLIB = _records(*SHARED.glob("problems/bolib_linear.json"))


def example(name, **arguments):
    """Build one of the models in models/."""
    return runpy.run_path(str(ROOT / "models" / f"{name}.py"))["build"](**arguments)


def known(name):
    """A known problem as a Pyomo model, with the follower in `model.follower`."""
    return model_of(KNOWN.get(name) or BOLIB[name])


def model_of(record):
    model = pyo.ConcreteModel(name=record["name"])
    model.follower = bm.Follower()
    blocks = {"leader": model, "follower": model.follower}
    scope = {name: getattr(pyo, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
    for key, spec in record["variables"].items():
        domain = pyo.Integers if spec.get("integer") else pyo.Reals
        scope[key] = pyo.Var(within=domain, bounds=(spec["lb"], spec["ub"]))
        blocks[spec["level"]].add_component(key, scope[key])
    for level, block in reversed(blocks.items()):
        if level == "leader":
            for key, row in record.get("duals", {}).items():
                scope[key] = bm.Dual(model.follower.rows[row + 1])
                model.add_component(key, scope[key])
        sense = pyo.minimize if record[level]["sense"] == "min" else pyo.maximize
        block.goal = pyo.Objective(expr=eval(record[level]["objective"], scope), sense=sense)
        block.rows = pyo.ConstraintList()
        for row in record[level]["constraints"]:
            block.rows.add(eval(row, scope))
    return model


def is_linear(record):
    return record.get("class", "LP-LP") == "LP-LP" and "duals" not in record


def values_of(model):
    return {v.name: v.value for v in model.component_data_objects(pyo.Var)}


def objective_of(expected):
    return (
        pytest.approx(expected["objective"], rel=1e-6, abs=1e-9)
        if "objective" in expected
        else None
    )


def assert_expected(result, expected):
    assert result.status == expected["status"]
    assert result.objective == objective_of(expected)
    if "unique_response" in expected:
        assert result.check.unique_response is expected["unique_response"]
    if expected.get("worst_case_objective") is not None:
        assert result.check.worst_case == pytest.approx(expected["worst_case_objective"])
