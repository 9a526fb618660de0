"""Files that must be refused, each with its path, its line and the cause."""

import gzip
import random

import pytest

from bilevel_milp.errors import FormatError
from bilevel_milp.formats import read, source
from bilevel_milp.problem import Problem
from tests.formats.samples import BY_INDEX, BY_NAME, KNAPSACK_AUX, KNAPSACK_MPS, MPS, pair


def refusal(*paths):
    with pytest.raises(FormatError) as caught:
        read(*paths)
    return caught.value


@pytest.mark.parametrize(
    ("aux", "old", "new", "line", "cause"),
    [
        (BY_NAME, "@OBJSENSE", "@OBJESENSE", 5, "Did you mean '@OBJSENSE'"),
        (BY_NAME, "MAX", "MOST", 6, "'MOST'"),
        (BY_NAME, "@NUMVARS\n2", "@NUMVARS\n3", 1, "is 3, but the file lists 2"),
        (BY_NAME, "@NUMVARS\n2", "@NUMVARS\n" + "9" * 20, 1, "lists 2"),
        (BY_NAME, "@NUMVARS\n2", "@NUMVARS\n" + "9" * 5000, 2, "must be a count"),
        (BY_NAME, "@NUMCONSTRS\n2", "@NUMCONSTRS\n-2", 4, "must be a count"),
        (BY_NAME, "@NUMCONSTRS\n2", "@NUMCONSTRS\n1", 3, "is 1, but the file lists 2"),
        (BY_NAME, "@NAME", "OS 1\n@NAME", 15, "twice"),
        (BY_NAME, "z -1", "Z -1", 9, "no column 'Z'. Did you mean 'z'"),
        (BY_NAME, "z -1", "2 -1", 9, "no column '2'"),
        (BY_NAME, "z -1", "y -1", 9, "twice, here and on line 8"),
        (BY_NAME, "y 2", "y", 8, "cost of 'y' is missing"),
        (BY_NAME, "y 2", "y 2,5", 8, "decimal point"),
        *[(BY_NAME, "y 2", f"y {x}", 8, "finite") for x in ("nan", "inf", "1e999", "1_0", "two")],
        (BY_NAME, "demand", "profit", 13, "no row 'profit'"),
        (BY_NAME, "demand", "supply", 13, "twice"),
        (BY_INDEX, "LC 2", "LC 3", 3, "no column 3"),
        (BY_INDEX, "LC 2", "LC -1", 3, "no column -1"),
        (BY_INDEX, "LC 2", "LC y", 4, "twice"),
        (BY_INDEX, "LR 2", "LR 3", 6, "no row 3"),
        (BY_INDEX, "LO 2", "LO 1 4", 8, "'4' stands where a keyword should"),
        (BY_INDEX, "LO 2\n", "", 1, "1 of the follower's costs"),
        (BY_INDEX, "LO 2", "LX 2", 8, "'LX' is not a keyword"),
        (BY_INDEX, "OS -1", "OS 0", 9, "not '0'"),
        (BY_INDEX, "OS -1", "OS -1\nIC 1\nIB 1", 11, "1 IC lines for the model's 3"),
        (BY_INDEX, "OS -1", "OS -1\nIC 1 IC 1 IC 1\nIB 1", 11, "'z' has none"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_aux_file(tmp_path, aux, old, new, line, cause):
    paths = pair(tmp_path, aux=aux.replace(old, new))
    for path in paths:
        error = refusal(path)
        assert (error.path, error.line) == (paths[1], line)
        assert cause in error.cause


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("    MAX", "    MAXX", 2, "MIN or MAX"),
        ("OBJSENSE", "OBJSENCE", 2, "Did you mean 'OBJSENSE'"),
        (" G  demand", " X  demand", 8, "type"),
        (" G  demand", " G  supply", 8, "twice"),
        (" N  profit", " L  profit", 4, "no objective"),
        *[("-.5", x, 17, "finite number") for x in ("abc", "1,5", "nan", "inf", "1e999", "1.5x")],
        *[("profit    2 ", f"profit {x}", 16, "finite number") for x in ("inf", "nan", "1e999")],
        ("-.5", "", 17, "a column, a row and a number"),
        ("-.5", "-.5 supply", 17, "a column, a row and a number"),
        ("z         demand", "z         demnad", 17, "Did you mean 'demand'"),
        ("z         demand", "z         budget", 17, "twice"),
        ("z         demand", "z         profit", 17, "twice"),
        ("z         demand", "x         demand", 17, "twice"),
        ("x         supply", "z         supply", 16, "twice"),
        ("'INTEND'", "'INTORG'", 15, "marker"),
        ("rhs       demand", "rhs       demnad", 20, "no 'demnad'"),
        ("rhs       demand", "rhs       budget", 20, "twice"),
        ("rhs       demand", "other     demand", 20, "second set"),
        ("4.    ", "-1e30 ", 19, "infinity"),
        ("RANGES", "RANGE", 21, "Did you mean 'RANGES'"),
        ("RANGES", "RHS", 21, "second RHS"),
        ("bnd       y", "bnd       w", 25, "no 'w'"),
        ("bnd       z", "bnd       w", 26, "no 'w'"),
        ("bnd       y", "bnd       x", 25, "twice"),
        ("y         8", "y", 25, "no value"),
        ("y         8", "y         eight", 25, "not a number"),
        ("y         8", "y         -8", 25, "negative upper bound"),
        (" UP bnd       y", " SC bnd       y", 25, "Semi-continuous"),
        ("ENDATA", "SOS\n S1 SOS s 1\n x 1\nENDATA", 27, "SOS cannot be read"),
        ("ENDATA", "QUADOBJ\n x x 1\nENDATA", 27, "QUADOBJ cannot be read"),
        ("ENDATA", "QCMATRIX budget\n x x 1\nENDATA", 27, "QCMATRIX cannot be read"),
        ("ENDATA", "ENDATA\n UP bnd z 1", 28, "after ENDATA"),
    ],
)
def test_a_bad_mps_file(tmp_path, old, new, line, cause):
    mps, _ = pair(tmp_path, MPS.replace(old, new))
    error = refusal(mps)
    assert (error.path, error.line) == (mps, line)
    assert cause in error.cause


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("End", "", 6, "cut short"),
        ("x + y <=", "x + y + 2 <=", 4, "constant"),
        ("x + y <=", "x + 1,5 y <=", 4, "expected"),
        ("x + y <=", "x + 1e-14 y <=", 4, "1e-14"),
        ("b:", "a:", 5, "twice"),
        ("x - y", "x + [ y^2 ] / 2", 2, "quadratic"),
        ("x - y", "x - 1e999 y", 2, "finite"),
        ("x + y <=", "x + 1e999 y <=", 4, "finite"),
        ("End", "Bounds\n y <= 3\nSemi\n y\nEnd", 9, "semi-continuous"),
        ("End", "SOS\n s: S1:: x:1 y:2\nEnd", 7, "SOS"),
    ],
)
def test_a_bad_lp_file(tmp_path, old, new, line, cause):
    text = "Minimize\n x - y\nSubject To\n a: x + y <= 2\n b: x >= 1\n c: y >= 0\nEnd\n"
    lp, _ = pair(tmp_path, text.replace(old, new), "N 1 M 0 LC 1 LO 1 OS 1", ("a.lp", "a.aux"))
    error = refusal(lp)
    assert (error.path, error.line) == (lp, line)
    assert cause in error.cause


@pytest.mark.parametrize(
    ("mps", "aux", "which", "needed"),
    [
        (MPS, BY_NAME, 0, "ENDATA"),
        (MPS, BY_NAME, 1, "@CONSTRSEND"),
        (MPS, BY_INDEX, 1, "OS -1"),
        (KNAPSACK_MPS, KNAPSACK_AUX, 1, "IB 9"),
    ],
    ids=["mps", "by name", "by index", "interdiction"],
)
def test_a_file_cut_anywhere(tmp_path, mps, aux, which, needed):
    path, text = pair(tmp_path, mps, aux)[which], (mps, aux)[which]
    for length in range(text.index(needed) + len(needed)):
        path.write_text(text[:length])
        error = refusal(path)
        assert error.path == path and error.line is not None


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(MPS.encode(), mtime=0)[:-20], "cut short"),
        (MPS.encode("utf-16")[:-1], "cut short"),
        (b"PK\3\4\0\0\x14", "not a text file"),
        (b"\xef\xbb\xbf \r\n", "empty"),
    ],
    ids=["gzip", "utf-16", "zip", "blank"],
)
def test_a_damaged_file(tmp_path, content, cause):
    assert cause in refusal(pair(tmp_path, content)[0]).cause


def test_swapped_files(tmp_path):
    mps, aux = pair(tmp_path)
    assert "swapped" in refusal(aux, mps).cause
    assert "swapped" in refusal(mps, mps).cause
    for path in pair(tmp_path, BY_NAME, MPS):
        assert "swapped" in refusal(path).cause


def test_missing_files(tmp_path):
    mps, aux = pair(tmp_path, names=("a.mps", "b.aux"))
    assert "'a.aux' or 'a.txt'" in refusal(mps).cause
    assert "'plant.mps'" in refusal(aux).cause
    assert refusal(mps, tmp_path / "c.aux").path == tmp_path / "c.aux"
    assert refusal(tmp_path).path == tmp_path


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_limit_on_unpacked_size(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(source, "SIZE_LIMIT", 2**20)
    assert "limit is 1 MiB" in refusal(pair(tmp_path, pack(MPS.encode() + b" " * 2**20))[0]).cause


@pytest.mark.parametrize("which", [0, 1], ids=["mps", "aux"])
def test_a_mutated_file_gives_a_problem_or_a_format_error(tmp_path, which):
    rng, outcomes = random.Random(which), set()
    samples = [(MPS, BY_NAME), (MPS, BY_INDEX), (KNAPSACK_MPS, KNAPSACK_AUX)]
    odd = ["", "\n", "-1", "0", "1e400", "1e25", "nan", "9" * 40, "²", "@", "*", "\0", "\x0c", "é"]
    for _ in range(300):
        texts = list(rng.choice(samples))
        words = texts[which].replace("\n", " \n ").split(" ")
        places = [k for k, word in enumerate(words) if word]
        for k in rng.sample(places, rng.randint(1, 2)):
            other = rng.choice([rng.choice(odd), words[rng.choice(places)]])
            words[k] = rng.choice([other, f"{words[k]} {other}", words[k] + other, words[k][:-1]])
        texts[which] = " ".join(words)
        try:
            outcomes.add(type(read(rng.choice(pair(tmp_path, *texts)))))
        except FormatError:
            outcomes.add(FormatError)
    assert outcomes == {Problem, FormatError}
