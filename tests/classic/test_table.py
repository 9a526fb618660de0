"""`bm.methods()`."""

from dataclasses import fields, replace

import pytest

import bilevel_milp as bm


def test_every_listed_method_is_what_the_table_says(book):
    table = bm.methods()
    assert {"auto", "sos1", "bigm", "branch_and_cut", "kth_best", "tabu"} <= set(table.index)
    assert table.drop("auto")["source"].all()
    assert "integer follower" in table.loc["branch_and_cut", "accepts"]
    assert "integer follower" not in table.loc["sos1", "accepts"]
    results = bm.compare(book, list(table.index)).set_index("method")
    table = table[results["termination"] != "refused"]
    proved = results.index[results["status"] == "optimal"]
    assert set(table.index[table["proves_optimality"]]) - {"slcp"} <= set(proved)
    assert not table.loc[["bigm", "tabu", "genetic"], "proves_optimality"].any()


@pytest.mark.parametrize("value", ["no", None, 2])
def test_a_flag_must_be_true_or_false(value):
    flags = [(m, f.name) for m in bm.classic.CLASSIC for f in fields(m) if f.type in (bool, "bool")]
    assert len(flags) > 10
    for method, name in flags:
        with pytest.raises(bm.OptionError, match=f"{name} must be True or False"):
            replace(method, **{name: value})
