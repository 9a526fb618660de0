"""The checker on files that it must go on accepting, and on files that it must refuse at once."""

import ast
import gzip
import re
import sys
from fractions import Fraction
from math import inf

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from bilevel_milp.replay import records as limits
from tests.certificates.files import blockade, endless, kinds, markets, records_of, restated, save
from tests.support import ROOT

FILES = ROOT / "tests" / "certificates" / "version_1"
"""What the first release with certificates wrote. Never write these again."""


def example():
    """The model and the certificate of the page on the format."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var()
    m.follower = bm.Follower(variables=m.y)
    m.follower.above = pyo.Constraint(expr=m.y - m.x >= 0)
    m.follower.cost, m.cost = pyo.Objective(expr=m.y), pyo.Objective(expr=-m.y)
    page = (ROOT / "docs" / "certificate-format.md").read_text("utf-8")
    return m, re.search("```json\n(.*?)```", page, re.DOTALL)[1]


def reason(model, path):
    found = bm.verify(model, path)
    assert not found and (found.status, found.objective, found.bound) == ("unknown", None, None)
    assert found.reason in repr(found)
    return found.reason


@pytest.mark.parametrize(
    ("build", "status", "objective", "bound", "needs"),
    [
        (markets, "optimal", 900, 900, {"dual", "goal", "lemma", "split"}),
        (blockade, "optimal", Fraction(11, 2), Fraction(11, 2), {"response"}),
        (endless, "unbounded", None, inf, {"ray"}),
    ],
)
def test_version_1_stays_valid(build, status, objective, bound, needs):
    found = bm.verify(build(), path := FILES / f"{build.__name__}.gz")
    assert found == bm.Verification(True, status, objective, bound) and needs <= kinds(path)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_the_example_of_the_format(ending, path):
    model, text = example()
    path.write_bytes(text.replace("\n", ending).encode())
    found = bm.verify(model, path)
    assert found == bm.Verification(True, "optimal", -2, -2)
    assert type(found.objective) is type(found.bound) is Fraction


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ('certificate",1]', 'certificate",2]', "version is 2, and this release reads 1"),
        ('"0.0","2.0"', '"0.0","3.0"', "Line 3: .* another model: the column 'x' differs"),
        ('["x","y"]', '["x"]', "another model, with 1 variables"),
        ('["identities",[]]\n', "", "lacks its identities"),
        ('["identities",[]]', '["identities",[[0,3,"1"]]]', "no equality or slack"),
        ('["identities",[]]', '["identities",[[0,4,"1"]]]', "leave a product"),
        ('0,"-2"', '0,"-1"', "Line 9: .* do not give its bound"),
        ('[[4,"1"]]', '[[4,"-1"]]', "Line 10: .* no Farkas ray"),
        ('[[4,"1"]]', '[[4,"1"],[4,"1"]]', "two terms"),
        ('[[4,"1"]]', '[[-1,"1"]]', "does not exist"),
        ('[[4,"1"]]', '[[4,"1e999999999"]]', "not written like"),
        ('[[4,"1"]]', '[[4,"1/0"]]', "not written like"),
        ('[[4,"1"]]', f'[[4,"{"1" * 20_001}"]]', "more than 20,000 digits"),
        ('[[4,"1"]]', "[" * 100_000, "not a list in JSON"),
        ('[["slack",2,"0"]]', str([["slack", 2, "0"]] * 10_001).replace("'", '"'), "deeper than"),
        ('"0"],0,1]', '"0"],1,0]', "Line 12: The branches do not cover everything"),
        ('"0"],0,1]', '"0"],0,2]', "does not exist"),
        ('2,["slack",2,"0"]', '2,["<=",0,"0"]', "column that is no integer"),
        ('2,["slack",2,"0"]', '2,["slack",1,"0"]', "neither of an integer nor of a pair"),
        ('2,["slack",2,"0"]', '2,["cost",0,"0"]', "no opposite"),
        ('["leaf",1,', '["leaf",0,', "should be step 1"),
        ('["bound",2]', '["goal",[]]\n["leaf",0,"0",[],[]]\n["bound",0]', "No such record"),
        ('["bound",2]', '["response",3,0,[[1,"1"]],[],2]', "may break a bound of entry 3"),
        ('["bound",2]', '["response",3,0,[[0,"0"]],[],2]', "not the follower's"),
        ('["2","2","1"]', '["2","3","1"]', "neither multiplier 2 nor its slack is zero"),
        ('["2","2","1"]', '["3","3","1"]', "breaks a bound of entry 0"),
        ('["2","2","1"]]', '["0","0","1"]]\n["ray",["1","1","0"]]', "entry 0 stops the ray"),
        ('["2","2","1"]]', '["2","2","1"]]\n["ray",["0","1","0"]]', "nor its slack is zero"),
        ('["2","2","1"]]', '["2","2","1"]]\n["ray",["0","0","0"]]', "does not improve"),
        ('["end","-2","-2"]', '["end","-2","-1"]', "not what was proved"),
        ('["end","-2","-2"]\n', "", "truncated"),
        ('["end","-2","-2"]\n', '["end","-2","-2"]\n[]\n', "goes on after its end"),
    ],
    ids=lambda text: text[:24],
)
def test_the_reason_is_the_first_step_that_fails(old, new, why, path):
    model, text = example()
    assert old in text
    path.write_text(text.replace(old, new, 1))
    assert re.search(why, reason(model, path))


def test_an_integer_stays_whole_at_the_point_and_along_the_ray(path):
    for kind in ("point", "ray"):
        records = records_of(FILES / "endless.gz")
        values = next(record for record in records if record[0] == kind)[1]
        values[:2] = "3/2", "1"
        assert "not whole in column 0" in reason(endless(), save(records, path))


def test_a_response_shows_nothing_under_prices(path):
    model = blockade()
    model.packer.gain.expr += model.ban[0] * model.packer.take[1]
    records = restated(records_of(FILES / "blockade.gz"), bm.Problem.from_pyomo(model))
    records = [record for record in records if record[0] != "point"]
    assert "depends on others" in reason(model, save(records, path))


def test_a_model_beyond_certificates_has_no_valid_one(path):
    def forged(model):
        problem = bm.Problem.from_pyomo(model)
        return reason(model, save(restated(records_of(FILES / "endless.gz"), problem), path))

    whole, square, curved = endless(), endless(), endless()
    whole.follower.y.domain = pyo.Integers
    square.follower.cost.expr += square.follower.y**2
    curved.follower.cost.expr += pyo.exp(curved.follower.y)
    assert "A follower has an integer" in forged(whole)
    assert "A follower is not linear" in forged(square)
    assert "not a linear problem" in reason(curved, FILES / "endless.gz")


def test_every_truncation_and_every_flipped_byte_is_noticed(path):
    whole, problem = (FILES / "endless.gz").read_bytes(), bm.Problem.from_pyomo(endless())
    for size in range(2, len(whole), 5):
        path.write_bytes(whole[:size])
        assert "truncated" in reason(problem, path)
    for k in range(10, len(whole), 5):  # The first bytes hold a time and the like.
        path.write_bytes(whole[:k] + bytes([whole[k] ^ 1]) + whole[k + 1 :])
        assert reason(problem, path)


@pytest.mark.parametrize(
    "content", [b"", b"NAME model\n", gzip.compress(bytes(10**6)), gzip.compress(b'{"a": 1}\n')]
)
def test_a_foreign_file_is_no_certificate(content, path):
    path.write_bytes(content)
    assert "no certificate" in reason(endless(), path)


@pytest.mark.parametrize(
    ("limit", "value", "why"),
    [
        ("MOST_BYTES", 100, "The file has more than 100 bytes"),
        ("MOST_BYTES", 1000, "The text has more than 1,000 bytes"),
        ("MOST_LINE_BYTES", 50, "Line 2: It has more than 50 bytes"),
        ("MOST_DEPTH", 0, "deeper than 0 cases"),
        ("MOST_CASES", 20, "more than 20 cases in all"),
    ],
)
def test_the_limits_on_size(limit, value, why, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    assert why in reason(markets(), FILES / "markets.gz")


def test_short_numbers_cannot_build_a_long_denominator(monkeypatch, path):
    monkeypatch.setattr(limits, "MOST_DIGITS", 8)
    records = records_of(FILES / "markets.gz")
    leaf = next(record for record in records if record[0] == "leaf")
    leaf[4] = [[k, f"1/{10**7 + k}"] for k in range(25)]
    assert "common denominator has more than 80" in reason(markets(), save(records, path))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_that_was_cut_short_is_refused_before_its_steps(pack, path):
    model, text = example()
    whole = pack(text.replace('0,"-2"', '0,"-1"').encode())
    path.write_bytes(whole)
    assert "do not give its bound" in reason(model, path)
    path.write_bytes(whole[:-5])
    assert reason(model, path) == "The file is truncated."


def test_a_text_far_longer_than_its_file_is_not_read_ahead(path):
    model, text = example()
    path.write_bytes(gzip.compress(text.encode() + b"\n" * 2**22)[:-5])
    assert "goes on after its end" in reason(model, path)


@pytest.mark.parametrize(
    "idle",
    [
        '["leaf",0,"-inf",[],[]]\n["lemma",0]\n',
        '["point",["0","0","1"]]\n["point",["1","1","1"]]\n',
    ],
)
def test_records_that_are_no_steps_cannot_repeat_without_end(idle, path):
    model, text = example()
    path.write_text(text.replace('["leaf",0', 2 * idle + '["leaf",0'))
    assert bm.verify(model, path).status == "optimal"
    path.write_text(text.replace('["leaf",0', 20 * idle + '["leaf",0'))
    assert "too many goals, lemmas, points and bounds" in reason(model, path)


def test_zeros_after_the_end_are_not_read(path):
    path.write_bytes((FILES / "endless.gz").read_bytes() + bytes(1000))
    assert "ends in zeros" in reason(endless(), path)


def test_bad_input_raises(path):
    with pytest.raises(FileNotFoundError):
        bm.verify(endless(), path)
    with pytest.raises(bm.OptionError, match="path must be"):
        bm.verify(endless(), 3)
    with pytest.raises(bm.OptionError, match="rel_gap"):
        bm.verify(endless(), FILES / "endless.gz", rel_gap=-1)
    with pytest.raises(bm.ModelError):
        bm.verify("model.mps", FILES / "endless.gz")


def test_the_checker_imports_only_the_standard_library():
    for file in (ROOT / "bilevel_milp" / "replay").glob("*.py"):
        tree = ast.parse(file.read_text("utf-8"))
        for_types = [n for n in tree.body if isinstance(n, ast.If) and n.test.id == "TYPE_CHECKING"]
        tree.body = [node for node in tree.body if node not in for_types]
        names = [n.module for n in ast.walk(tree) if isinstance(n, ast.ImportFrom)]
        names += [a.name for n in ast.walk(tree) if isinstance(n, ast.Import) for a in n.names]
        others = [name for name in names if not name.startswith("bilevel_milp.replay")]
        assert {name.split(".")[0] for name in others} <= sys.stdlib_module_names
