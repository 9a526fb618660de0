"""`bilevel-milp info`."""

import re

from tests.cli.scripts import run, strict_json
from tests.formats.samples import KNAPSACK_AUX, KNAPSACK_MPS, pair


def test_sizes_and_structure(tmp_path, capsys):
    facts = strict_json(run(capsys, "info", pair(tmp_path)[0], "--json").out)
    keys = ("level", "sense", "continuous", "binary", "general_integer", "rows", "nonzeros")
    assert [[level[key] for key in keys] for level in facts["levels"]] == [
        ["leader", "maximize", 0, 0, 1, 1, 2],
        ["follower", "maximize", 2, 0, 0, 2, 4],
    ]
    assert (facts["linking_variables"], facts["coupling_rows"]) == (["x"], ["budget"])
    assert {"auto", "sos1", "bigm"} <= set(facts["methods"])


def test_a_method_that_does_not_apply_says_why(tmp_path, capsys):
    path = pair(tmp_path, KNAPSACK_MPS, KNAPSACK_AUX)[0]
    text = run(capsys, "info", path).out
    assert "linking variables: 2 ('interdict_a', 'interdict_b')\ncoupling rows: 0\n" in text
    assert re.search(r"bigm.* cannot handle integer variables of a follower \('a', 'b'\)", text)
    assert not re.search("bigm.* cannot", run(capsys, "info", path, "--relax").out)
