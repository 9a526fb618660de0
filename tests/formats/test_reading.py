"""Files that must be read: the three forms, both model formats, and the ways they get saved."""

import codecs
import gzip
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bilevel_milp.errors import FormatError
from bilevel_milp.formats import read
from tests.formats.samples import (
    BY_INDEX,
    BY_NAME,
    KNAPSACK_AUX,
    KNAPSACK_MPS,
    MPS,
    assert_is_plant,
    pair,
)

AUX_FORMS = {
    "by name": BY_NAME,
    "by index": BY_INDEX,
    "index keys with names": "N 2 M 2 LC y LC z LR supply LR demand LO 2 LO -1 OS -1",
    "sections without ends": "N 2\nM 2\nOS -1\n@VARSBEGIN\ny 2\nz -1\n@CONSTSBEGIN\nsupply\ndemand",
    "other spellings": BY_NAME.replace("CONSTRS", "CONSTR"),
    "one line": BY_NAME.replace("\n", " "),
    "no name": BY_NAME.replace("the plant\n", ""),
}


@pytest.mark.parametrize("form", AUX_FORMS)
@pytest.mark.parametrize("given", [0, 1])
def test_each_form_from_either_file(tmp_path, form, given):
    assert_is_plant(read(pair(tmp_path, aux=AUX_FORMS[form])[given]))


def test_a_legacy_byte_in_a_comment_does_not_garble_utf8_names(tmp_path):
    mps, aux = (text.replace("demand", "dépôt").encode() for text in (MPS, BY_NAME))
    problem = read(pair(tmp_path, b"* Caf\xe9 \x81\n" + mps, aux)[0])
    assert_is_plant(problem, rows=("budget", "supply", "dépôt"))


def test_the_name_may_hold_spaces(tmp_path):
    assert read(pair(tmp_path)[0]).name == "the plant"


SAVED = {
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: re.sub(" +", "\t", text),
    "blank lines and trailing spaces": lambda text: "\n" + text.replace("\n", "  \n \n"),
    "indented": lambda text: re.sub("(?m)^", "  ", text),
    "unindented": lambda text: re.sub("(?m)^ +", "", text),
    "no last newline": str.rstrip,
    "lower case": str.lower,
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
}


@pytest.mark.parametrize("way", SAVED)
def test_files_as_people_save_them(tmp_path, way):
    folder = tmp_path / "données d'été"
    folder.mkdir()
    mps, aux = (SAVED[way](text.replace("demand", "dépôt")) for text in (MPS, BY_NAME))
    for path in pair(folder, mps, aux):
        assert_is_plant(read(path), rows=("budget", "supply", "dépôt"))


@pytest.mark.parametrize(
    "names",
    [("a.MPS", "a.AUX"), ("a.Mps.GZ", "a.txt"), ("a.b c.mps", "a.b c.aux.gz"), ("plant.mps", "")],
)
def test_the_other_file_is_found(tmp_path, names):
    mps, aux = pair(tmp_path, names=(names[0], names[1] or "second follower.aux"))
    assert_is_plant(read(aux))
    assert_is_plant(read(str(mps), aux=None if names[1] else str(aux)))


def test_a_stale_model_name_loses_to_the_file_with_the_same_stem(tmp_path):
    (tmp_path / "plant.mps").write_text(MPS.replace("MAX", "MIN"))
    assert_is_plant(read(pair(tmp_path, names=("copy.mps", "copy.aux"))[1]))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE"),
        ("NAME plant\n", "* ROWS, in a comment\n"),
        ("    x         supply", "* x is in supply\n    x         supply"),
        ("    rhs    ", " "),
        (" bnd    ", " "),
        ("    rhs    ", " supply "),
        (" bnd    ", " x "),
        ("-.5", "-5D-1"),
        ("-.5", "-.5   $ a comment"),
        (" FR bnd       z", " MI bnd z\n UP bnd z 1e+30"),
        (" FR bnd       z", " LO bnd z -Inf"),
        ("ENDATA", "SOS\nENDATA\n* The end."),
    ],
)
def test_other_spellings_of_the_same_mps(tmp_path, old, new):
    assert old in MPS
    assert_is_plant(read(pair(tmp_path, MPS.replace(old, new))[0]))


@pytest.mark.parametrize("name", ["name", "OBJSENSE", "RHS", "max", "u[0,1]", "N"])
def test_a_column_may_share_a_keywords_name(tmp_path, name):
    mps, aux = (re.sub(r"\bz\b", name, text) for text in (MPS, BY_NAME))
    assert_is_plant(read(pair(tmp_path, mps, aux)[0]), columns=("y", "x", name))


def test_fixed_format_names_may_hold_spaces(tmp_path):
    mps = MPS.replace("supply", "in put").replace("z   ", "z  2").replace(" z\n", " z  2\n")
    problem = read(pair(tmp_path, mps, BY_INDEX)[0])
    assert_is_plant(problem, ("y", "x", "z  2"), ("budget", "in put", "demand"))


def test_a_second_n_row_is_a_free_row_without_an_index(tmp_path, caplog):
    mps = MPS.replace(" L  supply", " N  spare\n L  supply").replace("-.5", "-.5 spare 7")
    rows = read(pair(tmp_path, mps, BY_INDEX)[0]).rows
    assert rows.names == ("budget", "spare", "supply", "demand")
    assert (rows.lower[1], rows.upper[1], rows.matrix[1, 2]) == (-np.inf, np.inf, 7)
    assert list(rows.owner) == [-1, -1, 0, 0]
    assert "without the N row 'spare'" in caplog.text
    with pytest.raises(FormatError, match=r"no row 3.*'spare'"):
        read(pair(tmp_path, mps, BY_INDEX.replace("LR 1", "LR 3"))[0])
    by_name = read(pair(tmp_path, mps, BY_INDEX.replace("LR 1", "LR spare"))[0])
    assert list(by_name.rows.owner) == [-1, 0, -1, 0]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("ROWS", "OBJNAME profit\nROWS\n N  spare"),
        (" N  profit", " N  profit\n n  spare\n N  other"),
        (" G  demand", " N  spare 2\n G  demand"),
        (" G  demand", " G  demand\n N  spare"),
    ],
)
def test_no_n_row_has_an_index_wherever_it_stands(tmp_path, old, new):
    rows = read(pair(tmp_path, MPS.replace(old, new), BY_INDEX)[0]).rows
    assert [rows.names[i] for i in np.flatnonzero(rows.owner == 0)] == ["supply", "demand"]


def test_nor_in_the_interdiction_form(tmp_path):
    mps = KNAPSACK_MPS.replace(" N  value", " N  value\n N  spare")
    rows = read(pair(tmp_path, mps, KNAPSACK_AUX)[0]).rows
    assert [rows.names[i] for i in np.flatnonzero(rows.owner != 0)] == ["budget", "spare"]


def test_objname_chooses_the_objective(tmp_path):
    mps = MPS.replace("ROWS", "OBJNAME profit\nROWS\n N spare")
    assert list(read(pair(tmp_path, mps)[0]).leader.cost) == [1, -3, -2]


@pytest.mark.parametrize("value", [1e-10, 6e-17, 1e18])
def test_extreme_coefficients_are_kept(tmp_path, value):
    assert read(pair(tmp_path, MPS.replace("-.5", repr(value)))[0]).rows.matrix[2, 2] == value


@pytest.mark.parametrize(("bound", "upper"), [("", 1), (" UI bnd x 1e+30\n", np.inf)])
def test_an_integer_column_without_bounds_is_binary(tmp_path, bound, upper):
    mps = MPS.replace(" UP bnd       x         3\n", bound)
    assert read(pair(tmp_path, mps)[0]).columns.upper[1] == upper


@pytest.mark.parametrize("maximize", [False, True])
def test_interdiction(tmp_path, maximize):
    mps = KNAPSACK_MPS
    if maximize:
        mps = mps.replace("ROWS", "OBJSENSE MAX\nROWS").replace("-", "")
    problem = read(pair(tmp_path, mps, KNAPSACK_AUX)[1])
    assert problem.columns.names == ("interdict_a", "interdict_b", "a", "b")
    assert_array_equal(problem.columns.upper, [1, 1, 2, 1])
    assert problem.columns.integer.all()
    matrix = [[7, 6, 0, 0], [0, 0, 2, 1], [2, 0, 1, 0], [0, 1, 0, 1]]
    assert_array_equal(problem.rows.matrix.toarray(), matrix)
    assert_array_equal(problem.rows.upper, [9, 5, 2, 1])
    assert_array_equal(problem.rows.owner, [-1, 0, 0, 0])
    assert (problem.leader.maximize, list(problem.leader.cost)) == (False, [0, 0, 4, 3])
    assert_array_equal(problem.followers[0].cost, [0, 0, -5, -3])


LP = """\
\\ A comment
Maximize
 profit: - y + 3 x + z[0,é] + z[0,é] + 5
Subject To
 budget: x + 0.5 z[0,é] + 0.5 z[0,é] <= 4
 supply: x + y <= 6
 y - 0.5 z[0,é] >= 1
Bounds
 y <= 8
 z[0,é] free
Generals
 x
End
"""


@pytest.mark.parametrize("way", SAVED)
def test_an_lp_file(tmp_path, way):
    problem = read(pair(tmp_path, SAVED[way](LP), BY_INDEX, ("a.LP", "a.aux"))[1])
    assert problem.columns.names == ("y", "x", "z[0,é]")
    assert_array_equal(problem.rows.matrix.toarray(), [[0, 1, 1], [1, 1, 0], [1, 0, -0.5]])
    assert_array_equal(problem.columns.lower, [0, 0, -np.inf])
    assert_array_equal(problem.columns.integer, [False, True, False])
    assert_array_equal(problem.rows.owner, [-1, 0, 0])
    assert (problem.leader.constant, list(problem.leader.cost)) == (-5, [1, -3, -2])
