"""Solution files, as programs and spreadsheets write them."""

import pytest

from bilevel_milp.errors import FormatError
from bilevel_milp.formats.csv_text import as_text, from_text
from bilevel_milp.formats.solution_reader import read_values
from bilevel_milp.formats.source import Source


def values(folder, suffix, text):
    path = folder / f"solution.{suffix}"
    path.write_text(text, encoding="utf-16")
    return {each.name: each.value for each in read_values(Source.open(path))}


VERSION_1 = """{"format": "bilevel-milp solution", "version": 1, "status": "optimal",
"bound": null, "variables": {"x[a,b]": 1.5, "y": -2.0}, "levels": {"y": "follower"}}"""
HIGHS = """Model status\nOptimal\n\n# Primal solution values\nFeasible\nObjective 3\n# Columns 2
x[a,b] 1.5\ny -2\n# Rows 1\nc 7\n\n# Dual solution values\nFeasible\n# Columns 2\nx[a,b] 0\ny 0"""


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("json", VERSION_1),
        ("json", '{"x[a,b]": 1.5, "y": "-2"}'),
        ("json", '{"variables": {"x[a,b]": {"value": 1.5}, "y": {"value": -2}}}'),
        ("txt", '[{"name": "x[a,b]", "value": 1.5}, {"name": "y", "value": -2}]'),
        ("csv", 'name,level,value\r\n"x[a,b]",leader,1.5\r\ny,follower,-2.0\r\n'),
        ("CSV", "sep=;\nMy run;\n;\n Value ; Variable\n1,5;x[a,b]\n-2;y\n;\n"),
        ("csv", ',value\n"x[a,b]",1.5\ny,-2\n'),
        ("csv", '"x[a,b]",1.5\ny,-2\n'),
        ("tsv", "name\tvalue\nx[a,b]\t15e-1\ny\t\N{MINUS SIGN}2\n"),
        ("sol", "# Objective value = 3\nx[a,b] 1.5\ny -2\n"),
        ("sol", "objective value:   3\nx[a,b]   1.5 \t(obj:2)\ny   -2 \t(obj:0)\n"),
        ("sol", HIGHS),
        ("txt", "x[a,b] = 1.5\ny=-2"),
    ],
)
def test_every_layout(tmp_path, suffix, text):
    assert values(tmp_path, suffix, text) == {"x[a,b]": 1.5, "y": -2}


@pytest.mark.parametrize(
    ("suffix", "text", "line", "cause"),
    [
        ("json", '{"x": 1,\n"y":', 2, "not valid JSON"),
        ("json", "[" * 100_000, None, "nested"),
        ("json", "3", 1, "must map"),
        ("json", "[1, 2]", None, "needs a"),
        ("json", '{"x": NaN}', None, "finite"),
        ("json", '{"x": true}', None, "finite"),
        ("json", '{"variables": {}}', None, "no values"),
        ("json", VERSION_1.replace('"version": 1', '"version": 2'), None, "later release"),
        ("csv", "name,level,value\nx,leader,\n", None, "no values"),
        ("csv", "name,value\nx,1\ny,\n", 3, "finite"),
        ("csv", "name,value\nx,1,5\n", 2, "this row has 3"),
        ("csv", "name;value\nx;1,500\n", 2, "decimal point"),
        ("csv", "a,b,c\n1,2,3\n", 1, "header"),
        ("sol", "x 1\ny\n", 2, "a name and a value"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file(tmp_path, suffix, text, line, cause):
    with pytest.raises(FormatError, match=cause) as caught:
        values(tmp_path, suffix, text)
    assert caught.value.line == line


@pytest.mark.parametrize("name", ["=x", "+x", "-x", "@x", " =x", "'=x", "\tx", "x", "'x'", ""])
def test_a_name_stays_text_in_a_spreadsheet_and_comes_back(name):
    assert not as_text(name).strip().startswith(tuple("=+-@"))
    assert from_text(as_text(name)) == name
