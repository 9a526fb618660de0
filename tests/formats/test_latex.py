"""The expected formulas were derived by hand."""

import re
import shutil
import subprocess

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import bilevel_milp as bm
from tests import market
from tests.support import example


def plain(model, method=None):
    """Without the fonts, the spacing and the line breaks."""
    text = bm.latex(model, method).replace("\\\\\n& \\qquad {} ", "")
    text = re.sub(r"\\(?:mathit|mathcal|mathbf|text)\{([^{}]*)\}", r"\1", text)
    return re.sub(r" +", " ", re.sub(r"\\quad|\\,|\\ ", " ", text))


def awkward():
    m = pyo.ConcreteModel()
    m.G = pyo.Set(initialize=["a_b", "50% & $x$", r"\input{x}", "北京"])
    m.c = pyo.Param(m.G, initialize=dict(zip(m.G, (1, 2, 3, 4), strict=True)))
    m.add_component("my x#1", x := pyo.Var(bounds=(0, 3)))
    m.f = f = bm.Follower()
    f.y = pyo.Var(m.G, bounds=(1, None))
    f.cost = pyo.Objective(expr=sum(m.c[g] * f.y[g] - pyo.log(f.y[g]) for g in m.G))
    f.need = pyo.Constraint(expr=f.y["北京"] + 2 * f.y[r"\input{x}"] + f.y["50% & $x$"] >= x)
    m.cost = pyo.Objective(expr=(x - 2) ** 2)
    return m


def storage():
    m = pyo.ConcreteModel()
    m.T, m.x, m.f = pyo.RangeSet(0, 5), pyo.Var(bounds=(0, 1)), bm.Follower()
    f = m.f
    f.e, f.u = pyo.Var(m.T), pyo.Var(m.T, bounds=(-1, 1))
    f.carry = pyo.Constraint(m.T, rule=lambda f, t: f.e[t] == f.e[(t - 1) % 6] + 0.9 * f.u[t])
    f.ramp = pyo.Constraint(range(1, 6), rule=lambda f, t: f.u[t] - f.u[t - 1] <= m.x)
    f.gain = pyo.Objective(expr=sum((t + 1) * f.u[t] for t in m.T), sense=pyo.maximize)
    m.value, m.cost = bm.Dual(f.ramp), pyo.Objective(expr=m.x)
    return m


def choices():
    m = pyo.ConcreteModel()
    m.J = pyo.RangeSet(6)
    m.x, m.f = pyo.Var(m.J, bounds=(0, 9)), bm.Follower()
    m.f.y = pyo.Var(m.J)
    m.f.rest = Complementarity(m.J, rule=lambda f, j: complements(f.y[j] >= 0, f.y[j] >= m.x[j]))
    m.mode = Disjunction(expr=[[m.x[1] <= 1], [m.x[1] >= 4]])
    m.few = pyo.SOSConstraint(var=m.x, sos=1)
    m.cost = pyo.Objective(expr=sum(m.f.y.values()))
    return m


@pytest.mark.parametrize("method", [None, "kkt"])
def test_pairs_sets_and_disjunctions(method):
    text = plain(choices(), method)
    assert r"0 \le y_{j} \perp y_{j} - x_{j} \ge 0 \forall j \in J" in text
    assert r"\{(x_{j})_{j \in J}\} is SOS1" in text and "partial" not in text
    assert r"_{1} = 1 \Rightarrow x_{1} \ge 4" in text


def test_an_indexed_row_is_written_once():
    text = plain(market.build())
    assert (
        r"\sum_{p \in plants} output_{p,t} = load\_mw_{t} \forall t \in hours && (balance)" in text
    )
    assert r"0 \le output_{p,t} \le \overline{output}_{p}" in text
    assert "price is the multiplier of (balance)" in text and "2031" not in text


def test_the_three_forms_of_complementarity():
    m, slack, mu = (
        market.build(),
        r"\overline{output}_{p} - output_{p,t}",
        r"\overline{\mu}^{output}_{p,t}",
    )
    assert rf"0 \le {slack} \perp {mu} \ge 0" in plain(m, "kkt")
    assert rf"\{{\overline{{s}}^{{output}}_{{p,t}}, {mu}\}} is SOS1" in plain(m, "sos1")
    assert rf"{slack} \le 200 (1 - " in plain(m, bm.BigM(primal=200))
    assert rf"{mu} \le M^{{\mathrm{{D}}}}" in plain(m, "bigm")


def test_stationarity_uses_the_symbols_of_the_rows():
    text = plain(market.build(), "kkt")
    (line,) = (line for line in text.splitlines() if r"\partial output" in line)
    terms = (
        r"1[p = ours] bid_{t}",
        "a^{cost}_{p}",
        r"- \lambda^{balance}_{t}",
        r"- \underline{\mu}",
        r"+ \overline{\mu}",
    )
    assert all(term in line for term in terms)
    assert r"price_{t} = \lambda^{balance}_{t}" in text


def test_lags_and_a_follower_that_maximises():
    text = plain(storage(), "kkt")
    assert r"e_{t} = e_{(t-1) \bmod 6} + 0.9 u_{t}" in text
    assert r"\lambda^{carry}_{(t+1) \bmod 6} - \lambda^{carry}_{t} = 0" in text
    assert r"value_{i} = \mu^{ramp}_{i}" in text  # More room raises the gain.


def test_a_small_model_keeps_its_numbers():
    text = plain(example("wholesale"), "kkt")
    assert r"2 order + price - \underline{\mu}^{order} - 100 = 0" in text


def test_names_stay_text_and_params_keep_theirs():
    text = bm.latex(awkward())
    assert r"\input" not in text and r"50\% \& \$x\$" in text and r"my x\#1" in text
    assert r"c_{g}\,y_{g}" in text and r"\ln\left(y_{g}\right)" in text


def test_what_cannot_be_written(book):
    with pytest.raises(bm.OptionError, match="'kkt'"):
        bm.latex(book, "tabu")
    book.follower.cost.expr = abs(book.follower.y - 1)
    with pytest.raises(bm.UnsupportedError, match="abs"):
        bm.latex(book, "kkt")
    book.follower.y.domain = pyo.Integers
    with pytest.raises(bm.UnsupportedError, match=r"follower\.y"):
        bm.latex(book, "kkt")
    assert r"y \in \mathbb{Z}" in bm.latex(book)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_compiles_it(tmp_path):
    models = (market.build(), awkward(), storage(), choices(), example("cournot"))
    body = "".join(bm.latex(m, method) for m in models for method in (None, "kkt", "sos1", "bigm"))
    start = r"\documentclass{article}\usepackage{amsmath,amssymb}\begin{document}"
    (tmp_path / "a.tex").write_text(f"{start}\n{body}\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-draftmode", "-halt-on-error", "-no-shell-escape", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout[-800:]
