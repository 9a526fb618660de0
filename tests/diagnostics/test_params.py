"""A Param that was replaced, and a sweep over one that nothing uses."""

import gc

import pyomo.environ as pyo
import pytest

import bilevel_milp as bm
from tests.diagnostics.slips import found, lines, run, solved, sound

USES = {
    "row": lambda m, p: pyo.Constraint(expr=m.tax + m.gas <= 200 + p),
    "nonlinear row": lambda m, p: pyo.Constraint(expr=pyo.exp(p * m.tax) >= 1),
    "bound": lambda m, p: pyo.Var(bounds=(0, 2 * p)),
}


def declare(block, indexed=False, value=1):
    block.del_component("level")
    block.level = pyo.Param(*[["a", "b"]] * indexed, initialize=value, mutable=True)
    return block.level["a"] if indexed else block.level


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize("inner", [False, True])
def test_a_replaced_param(use, indexed, inner):
    m = sound()
    block = m.utility if inner else m
    m.user = USES[use](m, declare(block, indexed))
    if use == "bound":
        m.row = pyo.Constraint(expr=m.user <= m.tax)
    assert found(m) == ()
    entry = declare(block, indexed)
    gc.collect()
    for model in [m] if indexed else [m, m.clone()]:  # Pyomo cannot clone a freed Param.
        (warning,) = found(model)
        assert f"The Param '{block.level.name}'" in warning and "'user'" in warning
    with pytest.raises(bm.OptionError, match="declared again"):
        bm.sweep(m, block.level, [1, 2])
    run(lines(warning)[0], m, k="a", value=7)
    assert entry.value == 7
    if use != "bound":
        m.del_component("user")
        m.user = USES[use](m, entry)
        assert found(m) == ()


def test_in_an_expression_of_an_objective_beside_the_new_param():
    m = sound()
    m.extra = pyo.Expression(expr=declare(m) * m.tax)
    m.emitted.expr += m.extra + declare(m)
    assert ["'level'" in warning and "'emitted'" in warning for warning in found(m)] == [True]


def test_a_replaced_block():
    m = sound()
    m.data_block = pyo.Block()
    m.row = pyo.Constraint(expr=m.tax <= declare(m.data_block))
    m.del_component("data_block")
    m.data_block = pyo.Block()
    m.data_block.level = pyo.Param(initialize=2, mutable=True)
    assert ["'data_block.level'" in warning for warning in found(m)] == [True]


def test_a_param_of_another_model_is_shared_on_purpose():
    m, data = sound(), pyo.ConcreteModel()
    m.row = pyo.Constraint(expr=m.tax <= declare(data))
    declare(m), declare(m)
    assert solved(m).warnings == ()


def test_a_sweep_needs_an_entry_that_is_used():
    m = sound()
    m.gas.setlb(declare(m, indexed=True))
    m.idle = pyo.Expression(expr=m.level["b"] * m.tax)
    for param, values in ((m.level["b"], [1]), (m.level, [{"b": 1}])):
        with pytest.raises(bm.OptionError, match=r"uses the Param 'level\[b\]'"):
            bm.sweep(m, param, values)
    for param in (m.level, m.level["a"]):
        assert bm.sweep(m, param, [0, 50])["objective"].tolist() == pytest.approx([100, 70])
