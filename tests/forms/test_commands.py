"""`info`, `check` and `reformulate` on each class of model that `solve` takes."""

import json

import highspy
import pytest

from bilevel_milp.cli import main

START = """
import pyomo.environ as pyo
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
import bilevel_milp as bm

model = m = pyo.ConcreteModel()
m.x = x = pyo.Var(within=pyo.Integers, bounds=(1, 5))
m.follower = f = bm.Follower()
f.y = y = pyo.Var(bounds=(0, 9))
m.cost = pyo.Objective(expr=x - 2 * y)
"""
TRACKS = "f.cost = pyo.Objective(expr=abs(y - x))\n"
MODELS = {  # The rest of the file, and the optimum.
    "product": ("f.cost = pyo.Objective(expr=-y)\nf.row = pyo.Constraint(expr=x * y <= 6)", -11),
    "abs": (TRACKS, -5),
    "disjunction": (f"{TRACKS}m.gap = Disjunction(expr=[[y <= 2], [y >= 7]])", -2),
    "set": (f"{TRACKS}m.z = pyo.Var(bounds=(0, 1))\nm.cost.expr -= 9 * m.z\n"
            "m.set = pyo.SOSConstraint(rule=lambda _: [m.z, y], sos=1)", -5),
    "equilibrium": ("f.entry = Complementarity(expr=complements(y >= 0, y >= x - 1))", -3),
    "nonlinear": ("f.cost = pyo.Objective(expr=(y - x) ** 4)", -5),
}  # fmt: skip


@pytest.fixture(params=MODELS)
def case(request, tmp_path):
    text, optimum = MODELS[request.param]
    if request.param == "nonlinear":
        pytest.importorskip("pyscipopt")
    (path := tmp_path / "model.py").write_text(START + text)
    return request.param, str(path), optimum


def test_info_speaks_of_the_model_as_stated(case, capsys):
    kind, path, _ = case
    assert main(["info", path, "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    leader, follower = facts["levels"]
    assert (leader["variables"], follower["variables"]) == (
        1 + (kind == "set") + 2 * (kind == "disjunction"),
        1,
    )
    assert follower["objective"] == {"product": "linear", "equilibrium": "none"}.get(
        kind, "nonlinear"
    )
    assert "auto" in facts["methods"] and ("sos1" in facts["methods"]) == (kind != "nonlinear")


def test_check_judges_a_saved_solution(case, tmp_path, capsys):
    (_, path, optimum), saved = case, tmp_path / "solution.json"
    assert main(["solve", path, "--output", str(saved)]) == 0
    capsys.readouterr()
    assert main(["check", path, str(saved), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(optimum, abs=1e-4)
    fields = json.loads(saved.read_text())
    fields["variables"]["follower.y"] -= 0.5
    saved.write_text(json.dumps(fields))
    assert main(["check", path, str(saved)]) == 1


def test_reformulate_writes_a_file_or_says_why_not(case, tmp_path, capsys):
    (kind, path, optimum), written = case, str(tmp_path / "single.lp")
    code = main(["reformulate", path, written, "--method", "bigm"])
    if kind == "nonlinear":
        assert code == 2 and "'follower.cost'" in capsys.readouterr().err
        return
    (highs := highspy.Highs()).silent()
    highs.readModel(written)
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(optimum, abs=1e-4)
    values = zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True)
    (solution := tmp_path / "values.txt").write_text("".join(f"{n} {v!r}\n" for n, v in values))
    assert main(["check", path, str(solution)]) == 0
