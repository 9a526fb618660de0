"""Nash games among followers, and Rosen's condition for a unique equilibrium.

With `J` the Jacobian of the followers' own gradients, `J + J'` must be positive definite.
"""

import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Ints, row_of_each
from bilevel_milp.convexity import is_convex
from bilevel_milp.problem import LEADER, Problem, own_hessian


def is_game(problem: Problem) -> bool:
    """Whether some follower's best response depends on another's variables."""
    return len(problem.followers) > 1 and (
        _crosses(problem, problem.rows.matrix, problem.rows.owner)
        or _crosses(problem, own_hessian(problem), problem.columns.owner)
    )


def has_one_equilibrium(problem: Problem) -> bool:
    """Rosen's condition: separate feasible sets, and gradients that are strictly monotone."""
    if _crosses(problem, problem.rows.matrix, problem.rows.owner):
        return False
    own = np.flatnonzero(problem.columns.owner != LEADER)
    jacobian = own_hessian(problem)[own][:, own]
    diagonal = jacobian.diagonal()
    margin = sparse.diags_array(tolerances.CHECK * diagonal)
    return bool((diagonal > 0).all()) and is_convex(
        sparse.csr_array(jacobian + jacobian.T - margin)
    )


def _crosses(problem: Problem, matrix: sparse.csr_array, row_owner: Ints) -> bool:
    user, owner = row_owner[row_of_each(matrix)], problem.columns.owner[matrix.indices]
    return bool(((user != LEADER) & (owner != LEADER) & (user != owner)).any())
