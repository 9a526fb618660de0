"""A follower that is only complementarity conditions, as constraints of the leader.

Every solution of its conditions is a response, and the optimistic leader chooses among them.
"""

from bilevel_milp.engine import Context, Reduced, Reduction
from bilevel_milp.problem import Problem, equilibria, reassigned


class Equilibria(Reduction[Problem, Problem]):
    def accepts(self, problem: Problem) -> bool:
        return bool(equilibria(problem))

    def apply(self, problem: Problem, context: Context) -> Reduced[Problem]:
        return Reduced([reassigned(problem, equilibria(problem))])
