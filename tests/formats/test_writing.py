"""What `write` writes is read back as the same problem, and a failure leaves the old files."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

from bilevel_milp.errors import UnsupportedError
from bilevel_milp.formats import read, write
from bilevel_milp.modeling.components import Follower
from bilevel_milp.problem import Columns, Objective, Problem, Rows
from tests.formats.samples import assert_is_plant, assert_same, pair

NAMES = ["a b", "a_b", "a\tb", "a_b_2", "x[1,'New York']", "name", "RHS", "BND", "ENDATA", "N", ""]
NAMES += ["*", "$x", "@VARSEND", "'MARKER'", "7", "é", "電力", "x\ny", "cost", "y" * 300, "y" * 301]


def random_problem(rng):
    n, m = rng.integers(1, 7), rng.integers(0, 6)

    def numbers(*shape):
        size = rng.choice([1, 1, 1, 1e-15, 1e-7, 1e9, 1e17], shape)
        return rng.normal(size=shape) * size * (rng.random(shape) < 0.7)

    def limits(count):
        lower, upper = np.sort(numbers(2, count), axis=0)
        kind = rng.integers(5, size=count)
        upper = np.where(kind == 4, lower, upper)
        return np.where(kind % 2, -np.inf, lower), np.where(kind // 2 == 1, np.inf, upper)

    def names(count):
        return tuple(NAMES[k] for k in rng.integers(len(NAMES), size=count))

    def objective(name):
        return Objective(name, numbers(n), numbers(1)[0], bool(rng.integers(2)))

    return Problem(
        Columns(names(n), *limits(n), rng.random(n) < 0.4, rng.integers(-1, 1, n)),
        Rows(names(m), sparse.csr_array(numbers(m, n)), *limits(m), rng.integers(-1, 1, m)),
        objective(*names(1)),
        (objective("follower"),),
        *names(1),
    )


def test_random_problems_survive_a_round_trip(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(150):
        problem = random_problem(rng)
        again = read(write(problem, tmp_path / "random")[1])
        assert_same(problem, again)
        for before, after in ((problem.columns, again.columns), (problem.rows, again.rows)):
            assert len(set(after.names)) == len(before)
            for legal in {"a_b", "a_b_2", "7", "é", "電力", "cost"} & set(before.names):
                assert after.names[before.names.index(legal)] == legal


@pytest.fixture
def plant(tmp_path_factory):
    return read(pair(tmp_path_factory.mktemp("plant"))[0])


@pytest.mark.parametrize(
    ("given", "mps", "aux"),
    [
        ("a.mps", "a.mps", "a.aux"),
        ("é b.MPS.gz", "é b.MPS.gz", "é b.aux"),
        ("a.txt", "a.mps", "a.txt"),
        ("v1.2", "v1.2.mps", "v1.2.aux"),
    ],
)
def test_paths(tmp_path, plant, given, mps, aux):
    assert write(plant, str(tmp_path / given)) == (tmp_path / mps, tmp_path / aux)
    assert {path.name for path in tmp_path.iterdir()} == {mps, aux}
    assert (tmp_path / mps).read_bytes().startswith(b"\x1f\x8b") == mps.endswith(".gz")
    assert_is_plant(read(tmp_path / aux))


def test_the_followers_sense_is_folded_into_its_costs(tmp_path, plant):
    text = write(plant, tmp_path / "a")[1].read_text()
    assert "@VARSBEGIN\ny -2.0\nz 1.0\n@VARSEND" in text and "OBJSENSE" not in text


def test_another_solver_reads_the_same_mps(tmp_path, plant):
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    scip.readProblem(str(write(plant, tmp_path / "a")[0]))
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(14.5)  # At x = 3, y = 1.5 and z = 1.


def test_a_pyomo_model(tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["New York", "New_York"], within=pyo.Integers)
    m.f = Follower()
    m.f.y = pyo.Var(bounds=(None, -2))
    m.f.gain = pyo.Objective(expr=3 * m.f.y + 2 * m.x["New York"] + 1, sense=pyo.maximize)
    m.f.band = pyo.Constraint(expr=(-0.1, m.f.y - m.x["New_York"], 0.7))
    m.cost = pyo.Objective(expr=pyo.quicksum(m.x.values()) - m.f.y + 4)
    problem = read(write(m, tmp_path / "a.mps")[0])
    assert problem.columns.names == ("x[New_York]_2", "x[New_York]", "f.y")
    assert_same(problem, Problem.from_pyomo(m))
    assert_same(problem, Problem.from_pyomo(problem.to_pyomo()))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda p: {"followers": p.followers * 2}, "one follower"),
        (lambda p: {"leader": replace(p.leader, hessian=sparse.eye_array(3))}, "quadratic"),
        (lambda p: {"rows": replace(p.rows, lower=[5, 2, 1])}, "'budget'"),
        (lambda p: {"columns": replace(p.columns, lower=[0, 0, 1e25], upper=[8, 3, 1e26])}, "'z'"),
    ],
)
def test_what_the_format_cannot_hold_leaves_the_old_files(tmp_path, plant, change, cause):
    paths = write(plant, tmp_path / "a")
    with pytest.raises(UnsupportedError, match=cause):
        write(replace(plant, **change(plant)), paths[0])
    assert set(tmp_path.iterdir()) == set(paths)
    assert_is_plant(read(paths[0]))


@pytest.mark.parametrize("existing", [False, True])
def test_a_failure_on_the_second_file_takes_back_the_first(tmp_path, plant, monkeypatch, existing):
    if existing:
        write(plant.relaxed(), tmp_path / "a")
    before, move = {path: path.read_text() for path in tmp_path.iterdir()}, Path.replace

    def locked(self, target):
        if target.suffix == ".aux":
            raise PermissionError("Another program has it open.")
        return move(self, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(PermissionError):
        write(plant, tmp_path / "a")
    assert {path: path.read_text() for path in tmp_path.iterdir()} == before


def test_a_folder_in_the_way(tmp_path, plant):
    (tmp_path / "a.aux").mkdir()
    with pytest.raises(IsADirectoryError):
        write(plant, tmp_path / "a.mps")
    assert not (tmp_path / "a.mps").exists()
