"""Problems with published, independently verified answers."""

import csv

import pytest

import bilevel_milp as bm
from tests.oracle import false_claim
from tests.support import (
    BOLIB,
    KNOWN,
    ROOT,
    SHARED,
    assert_expected,
    example,
    is_linear,
    known,
    needs_shared,
    objective_of,
)

LINEAR = {name: record for name, record in (KNOWN | BOLIB).items() if is_linear(record)}

MODELS = {
    "bard_5_1_1": "bard1998_ex5_1_1",
    "bard_8_1_1": "bard1998_ex8_1_1_always_tied",
    "bard_8_1_2": "bard1998_ex8_1_2_variant",
    "bard_falk_2": "bardfalk1979_ex2",
    "bard_falk_3": "bardfalk1979_ex3",
    "bard_falk_4": "bardfalk1979_ex4",
    "candler_townsley": "bardmoore1990_ex",
    "motors": "bard1998_ch11_motors_continuous",
    "pineda_morales": "pineda_morales",
}


@pytest.mark.parametrize("method", ["auto", "sos1"])
@pytest.mark.parametrize("name", LINEAR)
def test_exact_methods(name, method):
    assert_expected(bm.solve(known(name), method), LINEAR[name]["expected"])


@pytest.mark.parametrize("name", LINEAR)
def test_big_m_claims_nothing_false(name):
    expected, maximize = LINEAR[name]["expected"], LINEAR[name]["leader"]["sense"] == "max"
    for method in (bm.BigM(2), bm.BigM(1e8), "bigm"):
        result = bm.solve(known(name), method)
        assert not false_claim(result, expected["status"], expected.get("objective"), maximize)
    assert result.objective == objective_of(expected)


@pytest.mark.parametrize("name", MODELS)
def test_example_models(name):
    assert_expected(bm.solve(example(name)), KNOWN[MODELS[name]]["expected"])


def test_motor_plan_leaves_the_customer_indifferent():
    result = bm.solve(example("motors"))
    assert result.follower_objectives["customer"] == pytest.approx(173_268.375)
    assert result.check.worst_case == -float("inf")
    assert "not unique" in result.message


def test_readme_example(capsys):
    code = (ROOT / "README.md").read_text().split("```python\n")[1].split("```")[0]
    exec(code, scope := {})
    assert scope["result"].objective == pytest.approx(800)
    assert "optimal" in capsys.readouterr().out


@needs_shared
def test_pineda_instances_of_size_50():
    with (SHARED / "instances" / "reference.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if "pineda_n50" in row["mps"]]
    assert len(rows) == 15
    for row in rows:
        result = bm.solve(bm.read(SHARED / "instances" / row["mps"]))
        assert result.status == "optimal"
        assert result.objective == pytest.approx(float(row["objective"]), rel=1e-6)
