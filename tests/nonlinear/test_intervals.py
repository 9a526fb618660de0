"""The normal form and interval arithmetic, against values at random points."""

import numpy as np
import pyomo.environ as pyo
import pytest

from bilevel_milp.expressions.functions import NUMBERS, Function, symbols
from bilevel_milp.expressions.intervals import enclose, narrow
from bilevel_milp.expressions.normal_form import normal

TEXTS = [
    "3*x - 2*y + x*y - 1e9",
    "(x - 2*y)**2 + (1000*x + 5)**3 / y",
    "sqrt(x*y) - (x**2)**0.5 + (-x)**1.5",
    "exp(x*y) - log(1e4 * y) * log10(x + y)",
    "abs(x - y) * sin(x) + cos(y) / (1 + x**2)",
    "x**-2 + 2**y - (y / x)**-0.5",
]


@pytest.mark.parametrize("text", TEXTS)
def test_no_point_is_lost(text):
    z, random = symbols(np.zeros(0), np.zeros(0)), np.random.default_rng(0)
    function = Function(eval(text, {**vars(pyo), "x": z[0], "y": z[1]}))
    form, tried = normal(function), 0
    for point in random.normal(size=(400, 2)) * 10.0 ** random.integers(-3, 3, (400, 2)):
        if np.isfinite(value := function.at(point)):
            tried += 1
            assert form.over(point, NUMBERS) == pytest.approx(value, rel=1e-9)
            widths = random.choice([0, 1e-6, 1, 1e9, np.inf], (2, 2)).tolist()
            box = [(p - a, p + b) for p, (a, b) in zip(point.tolist(), widths, strict=True)]
            low, high = enclose(form, box)
            assert low <= value <= high
            narrow(form, (value, value), box)
            assert all(a <= p <= b for p, (a, b) in zip(point, box, strict=True))
    assert tried > 50
