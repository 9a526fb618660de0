"""Bard and Moore's algorithm for 0-1 problems; Bard (1998), section 6.5.

Enumerate the leader's variables implicitly. At each node, find any point of S with `F <= alpha`
that sets at least `beta` of them, and let the follower respond to it. Only the linking variables
need to be enumerated, since the response settles the leader's others.
"""

import math
from dataclasses import replace

import numpy as np

from bilevel_milp.classic.form import marked
from bilevel_milp.classic.integer_form import IntegerForm
from bilevel_milp.engine.milp import solve_to_zero_gap
from bilevel_milp.errors import listing


def enumerate_decisions(form: IntegerForm) -> None:
    run, program, leader = form.run, form.program, form.run.problem.leader
    context, names = run.context, run.problem.columns.names
    whole_costs = np.array_equal(leader.cost, np.round(leader.cost))
    program = replace(program, cost=0 * program.cost).with_rows([program.cost, 1.0 * form.held])
    ones = form.held & (program.lower[: program.width] == 1)
    zeros = form.held & (program.upper[: program.width] == 0)

    tree, root = run.tree((ones, zeros, 0)), context.bound  # Step 0.
    for ones, zeros, beta in tree:  # Step 6.
        run.count()
        alpha = context.objective - 1 if whole_costs else context.cutoff
        node = program.fixed(ones, 1.0).fixed(zeros, 0.0)
        node.upper[-2], node.lower[-1] = alpha / form.unit - program.offset, beta  # (6.13d, e)
        line = f"{ones.sum()} at one, {zeros.sum()} at zero, alpha {run.stated(alpha)}, beta {beta}"
        if (found := form.solution(*solve_to_zero_gap(node, context))) is None:  # Step 1.
            run.say(f"{line}: infeasible")
            tree.close(context.objective if whole_costs else alpha)
            continue

        new = np.flatnonzero(form.held & ~ones & (found.entries > 0.5)).tolist()  # Step 3.
        run.say(f"{line}: set {listing(names[j] for j in new) or 'no more'}")
        response = form.respond(found.entries)  # Step 2.
        run.say(f"the response gives {run.stated(response.value if response else math.inf)}")
        for j in new:  # Step 4.
            tree.push(root, (ones, marked(zeros, j), 0))
            ones = marked(ones, j)
        tree.push(root, (ones, zeros, 1 + int(ones.sum())))  # Step 5.
