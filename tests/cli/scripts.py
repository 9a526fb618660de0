"""A model file for the commands, and a way to run them."""

import json

from bilevel_milp.cli import main

# Bard (1998), example 5.1.1: the optimum is -12, at x = y = 4.
BARD = """\
import pyomo.environ as pyo
import bilevel_milp as bm

def build():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["Saint Étienne"], within=pyo.NonNegativeReals)
    x = m.x["Saint Étienne"]
    m.f = f = bm.Follower()
    f.y = pyo.Var(within=pyo.NonNegativeReals)
    f.cost = pyo.Objective(expr=f.y)
    f.rows = pyo.ConstraintList()
    for row in (x + f.y >= 3, f.y <= 2 * x, 2 * x + f.y <= 12, 3 * x - 2 * f.y <= 4):
        f.rows.add(row)
    m.cost = pyo.Objective(expr=x - 4 * f.y)
    return m
"""
X = "x[Saint Étienne]"


def script(folder, old="", new=""):
    """Write the model, with one edit, and return its path."""
    assert old in BARD
    path = folder / "bard.py"
    path.write_text(BARD.replace(old, new) if old else BARD, encoding="utf-8")
    return path


def run(capture, *arguments, code=0):
    """What the command printed, once it has exited with `code`."""
    returned = main([str(argument) for argument in arguments])
    printed = capture.readouterr()
    assert returned == code, printed.err
    return printed


def refusal(capture, *arguments):
    printed = run(capture, *arguments, code=2)
    assert printed.out == "" and "Traceback" not in printed.err
    return printed.err


def strict_json(text):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(text, parse_constant=refuse)
