"""Every solved linear problem of the literature gets a valid certificate of its known optimum."""

import pytest

import bilevel_milp as bm
from tests.support import BOLIB, KNOWN, is_linear, known, objective_of

RECORDS = KNOWN | BOLIB
LINEAR = [name for name, record in RECORDS.items() if is_linear(record) or "duals" in record]


@pytest.mark.parametrize("name", LINEAR)
def test_the_known_answer_is_proved(name, tmp_path):
    expected = RECORDS[name]["expected"]
    result = bm.solve(known(name), certificate=tmp_path / "proof")
    found = bm.verify(known(name), tmp_path / "proof")
    assert found.valid, found.reason
    assert found.status == result.status == expected["status"]
    assert found.objective == objective_of(expected) == result.objective
    assert float(found.bound) == pytest.approx(result.bound, rel=1e-10)
