"""Show a problem's sizes and structure, and which methods apply."""

import sys
from argparse import ArgumentParser, Namespace
from typing import Any

import numpy as np
import pandas as pd

from bilevel_milp.cli.loading import add_file_arguments, load_problem
from bilevel_milp.engine import Context
from bilevel_milp.errors import listing
from bilevel_milp.expressions.curvature import degree
from bilevel_milp.formats.solution_writer import json_text
from bilevel_milp.problem import LEADER, Objective, Problem, equilibria
from bilevel_milp.solving.forms import Forms
from bilevel_milp.solving.registry import METHODS


def add_arguments(parser: ArgumentParser) -> None:
    add_file_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: Namespace) -> int:
    facts = _facts(load_problem(arguments))
    sys.stdout.write(json_text(facts) if arguments.json else _text(facts))
    return 0


def _facts(problem: Problem) -> dict[str, Any]:
    columns, rows, entries = problem.columns, problem.rows, problem.rows.matrix.tocoo()
    row_leads = rows.owner[entries.row] == LEADER
    column_leads = columns.owner[entries.col] == LEADER
    linking = np.unique(entries.col[column_leads & ~row_leads])
    coupling = np.unique(entries.row[row_leads & ~column_leads])
    forms = Forms(problem, context := Context())
    solved, _ = forms.for_methods(context)
    refusals = {name: method.refusal(solved) for name, method in METHODS.items()}
    players = [(k, f) for k, f in enumerate((problem.leader, *problem.followers), LEADER) if f.name]
    return {
        "name": problem.name,
        "levels": [_level(problem, owner, objective) for owner, objective in players],
        "linking_variables": [columns.names[j] for j in linking],
        "coupling_rows": [rows.names[i] for i in coupling],
        "methods": [name for name, refusal in refusals.items() if refusal is None],
        "refusals": {name: forms.in_stated_terms(why) for name, why in refusals.items() if why},
    }


def _level(problem: Problem, owner: int, objective: Objective) -> dict[str, Any]:
    columns, rows = problem.columns, problem.rows
    own, own_rows = columns.owner == owner, rows.owner == owner
    binary = columns.integer & (columns.lower >= 0) & (columns.upper <= 1)
    return {
        "level": problem.level(owner),
        "sense": "maximize" if objective.maximize else "minimize",
        "objective": _kind(problem, owner, objective),
        "variables": int(own.sum()),
        "continuous": int((own & ~columns.integer).sum()),
        "binary": int((own & binary).sum()),
        "general_integer": int((own & columns.integer & ~binary).sum()),
        "rows": int(own_rows.sum()),
        "equalities": int((own_rows & (rows.lower == rows.upper)).sum()),
        "nonzeros": int(np.diff(rows.matrix.indptr)[own_rows].sum()),
    }


def _kind(problem: Problem, owner: int, objective: Objective) -> str:
    if owner in equilibria(problem):
        return "none"
    if stated := problem.expressions:
        function = (stated.leader, *stated.followers)[owner - LEADER]
        if degree(function.expression, function.columns) > 2:
            return "nonlinear"
    return "linear" if objective.hessian is None else "quadratic"


def _text(facts: dict[str, Any]) -> str:
    table = pd.DataFrame(facts["levels"]).set_index("level").rename_axis(None).T
    lines = [facts["name"], table.rename(lambda label: label.replace("_", " ")).to_string(), ""]
    for key in ("linking_variables", "coupling_rows"):
        which = f" ({listing(facts[key])})" if facts[key] else ""
        lines.append(f"{key.replace('_', ' ')}: {len(facts[key])}{which}")
    lines.append(f"methods that apply: {', '.join(facts['methods']) or 'none'}")
    for refusal in dict.fromkeys(facts["refusals"].values()):
        names = [name for name, reason in facts["refusals"].items() if reason == refusal]
        lines.append(f"{', '.join(names)} cannot handle {refusal}")
    return "\n".join(lines) + "\n"
