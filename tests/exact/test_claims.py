"""A seeded sample of each family. `python -m tests.exact` runs as many as one likes."""

import pytest

from tests.exact.__main__ import main
from tests.exact.families import FAMILIES
from tests.exact.verdicts import FALSE, GAVE_UP, verdicts

SEED, COUNT = 0, 16
FEWER = {"classic": 8, "continuous_linking": 8, "big_m": 8, "big_m_scip": 8}  # They are slower.
FEWER |= {"pessimistic_integer": 4, "pessimistic_products": 4}
QUICK = {"classic": 3, "nonconvex_leader": 4, "continuous_linking": 4, "big_m": 4}
"""The rest of these families' samples are slow tests."""


def samples():
    for family in FAMILIES:
        numbers = range(FEWER.get(family, COUNT))
        quick = QUICK.get(family, len(numbers))
        yield pytest.param(family, numbers[:quick], id=family)
        if rest := numbers[quick:]:
            yield pytest.param(family, rest, id=f"more {family}", marks=pytest.mark.slow)


@pytest.mark.parametrize(("family", "numbers"), list(samples()))
def test_no_claim_is_false_and_auto_proves_its_problems(family, numbers):
    if FAMILIES[family].needs_scip:
        pytest.importorskip("pyscipopt")
    found = [v for number in numbers for v in verdicts(family, SEED, number)]
    assert found
    assert [str(v) for v in found if v.outcome == FALSE] == []
    assert [str(v) for v in found if v.outcome == GAVE_UP and v.route == "auto"] == []


def test_the_command_names_a_false_claim_and_fails(monkeypatch, capsys):
    monkeypatch.setattr("tests.exact.verdicts.false_optimum", lambda *_: "a planted fault")
    assert main(["games", "--seed", "3", "--first", "7", "--count", "1"]) == 1
    assert "games 3 7 [auto] false: a planted fault" in capsys.readouterr().out
