"""What AUX cannot say about the follower's objective, kept in comments at the top of the MPS file.

Its sense, its constant and its terms in the leader's variables change the value that is reported
for it, but never the follower's response. So a program that skips these comments still solves the
same problem.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bilevel_milp.formats.source import Source, quoted
from bilevel_milp.problem import LEADER, Columns, Objective, Problem

_PREFIX = "* bilevel-milp follower"
_REMARK = re.compile(r"\*[ \t]*bilevel-milp[ \t]+follower[ \t]+(.*)", re.I)


def remarks(problem: Problem, column_names: Sequence[str]) -> Iterator[str]:
    """The comment lines. Like the AUX file's costs, their numbers are of the minimised form."""
    (follower,) = problem.followers
    if follower.maximize:
        yield f"{_PREFIX} negated\n"
    if follower.constant:
        yield f"{_PREFIX} constant {float(follower.constant)!r}\n"
    for j in np.flatnonzero((problem.columns.owner == LEADER) & (follower.cost != 0)).tolist():
        yield f"{_PREFIX} cost {column_names[j]} {float(follower.cost[j])!r}\n"


def with_remarks(follower: Objective, columns: Columns, source: Source) -> Objective:
    """The follower's objective, completed by the model file's comments."""
    head = re.match(r"(?:\s*+\*.*+)*+", source.text)
    if not head or not _REMARK.search(head[0]):
        return follower
    cost, place = follower.cost.copy(), {name: j for j, name in enumerate(columns.names)}
    for line, text in enumerate(head[0].split("\n"), 1):
        match remark[1].split() if (remark := _REMARK.search(text)) else None:
            case [word] if word.lower() == "negated":
                follower = replace(follower, maximize=True)
            case [word, value] if word.lower() == "constant":
                follower = replace(follower, constant=source.number(line, value, "The constant"))
            case [word, name, value] if word.lower() == "cost":
                if name not in place:
                    raise source.error(line, f"COLUMNS has no {quoted(name)}.")
                if columns.owner[place[name]] == LEADER:
                    cost[place[name]] = source.number(line, value, "The cost")
    return replace(follower, cost=cost)
