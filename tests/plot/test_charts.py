import math
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bilevel_milp as bm
from tests.support import example, known


def lines(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_big_m_sweep_marks_the_wrong_answers(ax):
    assert bm.plot.big_m_sweep(example("pineda_morales"), [1000, 0.1, 10, 50, 200], ax) is ax
    drawn, (_, below) = lines(ax), ax.figure.axes
    assert drawn["big-M: right"] == pytest.approx(np.array([[200, 102], [1000, 102]]))
    assert drawn["big-M: wrong"] == pytest.approx(np.array([[10, 1], [50, 1]]))
    assert drawn["big-M: no point"][:, 0].tolist() == [0.1]
    assert below.get_legend().get_texts()[0].get_text() == "true optimum: 102"
    assert (ax.get_xscale(), below.get_ylabel()) == ("log", "seconds")


def test_big_m_sweep_claims_no_optimum_without_a_proof(ax):
    bm.plot.big_m_sweep(bm.generate.bard_moore(), [10], ax, time_limit=0)
    labels = [text.get_text() for text in ax.figure.axes[1].get_legend().get_texts()]
    assert labels == ["SOS1: unknown", "big-M: no point, at the time limit"]


def test_convergence_draws_the_history(ax):
    steps = {"seconds": [1, 2, 3], "objective": [math.nan, 5, 7], "bound": [math.inf, 9, 7]}
    result = replace(bm.solve(example("pineda_morales")), history=pd.DataFrame(steps), seconds=4)
    drawn = lines(bm.plot.convergence(result, ax))
    assert drawn["incumbent"][1:].tolist() == [[2, 5], [3, 7], [4, 7]]
    assert drawn["bound"][1:].tolist() == [[2, 9], [3, 7], [4, 7]]


TABLE = pd.DataFrame(
    [
        ("a", "_exact", "optimal", "completed", 0, 4.0),
        ("a", "guess", "feasible", "completed", 0, 1.0),
        ("b", "_exact", "optimal", "completed", 0, 2.0),
        ("b", "guess", "feasible", "completed", 3, 0.1),
        ("c", "_exact", "feasible", "time_limit", 0, 9.0),
        ("c", "guess", "unknown", "failed", math.nan, math.nan),
    ],
    columns=["model", "method", "status", "termination", "loss", "seconds"],
).assign(objective=1.0)


def test_a_profile_counts_neither_wrong_answers_nor_timeouts(ax):
    drawn = lines(bm.plot.performance_profile(TABLE, ax))
    assert drawn["_exact"][:2].tolist() == [[1, 1 / 3], [4, 2 / 3]]
    assert drawn["guess"][:, 1].tolist() == [1 / 3, 1 / 3]
    assert ax.get_legend().get_texts()[0].get_text() == "_exact (2 of 3)"


def test_a_profile_of_proofs(ax):
    drawn = lines(bm.plot.performance_profile(TABLE, ax, proved=True))
    assert (drawn["_exact"][0].tolist(), drawn["guess"][:, 1].max()) == ([1, 2 / 3], 0)


def test_bad_input(ax):
    trap = example("pineda_morales")
    for call, words in [
        (lambda: bm.plot.performance_profile(TABLE[:0], ax), "at least one row"),
        (lambda: bm.plot.performance_profile(TABLE, ax, measure="nodes"), "'nodes'"),
        (lambda: bm.plot.performance_profile(pd.concat([TABLE, TABLE]), ax), "two rows"),
        (lambda: bm.plot.convergence(TABLE, ax), "solve"),
        (lambda: bm.plot.convergence(bm.solve(trap, time_limit=0), ax), "neither"),
        (lambda: bm.plot.big_m_sweep(trap, [], ax), "values"),
        (lambda: bm.plot.big_m_sweep(trap, [0], ax), "positive"),
        (lambda: bm.plot.big_m_sweep(trap, ax), "ax="),
        (lambda: bm.plot.big_m_sweep(known("bard1998_ex8_7_1"), [1], ax), "nonlinear"),
    ]:
        with pytest.raises(bm.BilevelError, match=words):
            call()


def test_without_matplotlib_a_call_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for draw in (bm.plot.region, bm.plot.big_m_sweep):
        with pytest.raises(ImportError, match=r"pip install 'bilevel-milp\[plot\]'"):
            draw(example("pineda_morales"))
