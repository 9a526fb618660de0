"""Exact linear and quadratic programming over a polyhedron that is built one row at a time.

A polyhedron is a system of equations, each solved for one basic variable. Named variables are free,
and slacks are nonnegative. An equation is a dict of coprime integers that adds up to zero, with a
negative coefficient on its basic variable. Pivots follow Terlaky's least-index criss-cross rule,
which is finite and needs no ratio test.
"""

from fractions import Fraction
from math import gcd, inf, lcm

from tests.exact.algebra import Polynomial, symbol

ONE, GOAL = "1", "(goal)"


class Undecided(Exception):
    """The question is outside what the oracle can answer exactly."""


def is_slack(key):
    return key[0] == "#"


def is_free(key):
    return key != ONE and key[0] != "#"


def cancelled(equation, solved, key):
    """`equation` without `key`, by adding a multiple of the equation that is solved for it."""
    total = {k: -solved[key] * a for k, a in equation.items()}
    for k, a in solved.items():
        total[k] = total.get(k, 0) + equation[key] * a
    divisor = gcd(*total.values())
    return {k: a // divisor for k, a in total.items() if a}


class Polyhedron:
    """It is false if it is empty. A free variable that is not basic is in no slack's equation."""

    def __init__(self, equations=(), slacks=0, empty=False):
        self.equations, self.slacks, self.empty = dict(equations), slacks, empty

    def __bool__(self):
        return not self.empty

    def where(self, *rows):
        """A new polyhedron, in which these linear rows hold too."""
        new = Polyhedron(self.equations, self.slacks, self.empty)
        for row in rows:
            if new:
                new._add(row)
        return new

    def express(self, function):
        """A polynomial in the nonbasic variables. Its constant is the value at the vertex held."""
        values = {}
        for name in function.names:
            if equation := self.equations.get(name):
                terms = {k: Fraction(a, -equation[name]) for k, a in equation.items() if k != name}
                values[name] = Polynomial({() if k == ONE else (k,): a for k, a in terms.items()})
        return function.at(values)

    def sign_at_vertex(self, function):
        """The sign of a linear function at the vertex held, or None if it is zero throughout."""
        equation = self._equation(function)
        constant = equation.get(ONE, 0)
        return (constant > 0) - (constant < 0) if equation else None

    def minimum(self, function):
        """Of a linear or quadratic function: `inf` if there is no point, `-inf` if no bound."""
        if not self:
            return inf
        if function.degree <= 1:
            return self._linear_minimum(function)
        if (reduced := self.express(function)).degree <= 1:
            return self._linear_minimum(reduced)
        for name in function.part(2).names:
            if self.maximum(symbol(name)) - self.minimum(symbol(name)) == inf:
                raise Undecided(f"{name} is in a product, and has no bound.")
        if self._linear_minimum(function.part(1)) == -inf:
            return -inf
        return self._least_stationary_value(reduced, [f"#{k}" for k in range(self.slacks)])

    def maximum(self, function):
        return -self.minimum(-function)

    def _least_stationary_value(self, function, slacks):
        """A quadratic that is bounded below, convex or not, is least where it is stationary on a
        face. This visits each face that making some of `slacks` zero gives."""
        function = self.express(function)
        if function.degree <= 1:
            return self._linear_minimum(function)
        flat = self.where(*(function.derivative(name) == 0 for name in function.names))
        least = flat.express(function).constant if flat else inf
        for k, slack in enumerate(map(symbol, slacks)):
            if self.sign_at_vertex(slack) is not None and (face := self.where(slack == 0)):
                least = min(least, face._least_stationary_value(function, slacks[k + 1 :]))
        return least

    def _linear_minimum(self, function):
        trial = Polyhedron(self.equations, self.slacks)
        goal = trial.equations[GOAL] = self._equation(function, GOAL)
        if any(is_free(key) for key in goal if key != GOAL) or not trial._criss_cross():
            return -inf
        goal = trial.equations.pop(GOAL)
        self.equations = trial.equations  # The same set, now held at its best vertex.
        return Fraction(goal.get(ONE, 0), -goal[GOAL])

    def _equation(self, function, value=None):
        """`function == value`, or `function == 0`, in the nonbasic variables."""
        assert function.degree <= 1
        scale = lcm(*(a.denominator for a in function.terms.values()))
        equation = {
            m[0] if m else ONE: a.numerator * (scale // a.denominator)
            for m, a in function.terms.items()
        }
        if value:
            equation[value] = -scale
        for key in [key for key in equation if key in self.equations]:
            equation = cancelled(equation, self.equations[key], key)
        return equation

    def _add(self, row):
        if row.sense == "==":
            equation = self._equation(row.body)
            basic = next(filter(is_slack, equation), None)
        else:
            basic, self.slacks = f"#{self.slacks}", self.slacks + 1
            equation = self._equation(row.slacks[0], basic)
        if basic := next(filter(is_free, equation), basic):
            self._solve_for(basic, equation)
            self.empty = not self._criss_cross()
        else:
            self.empty = ONE in equation

    def _solve_for(self, key, equation):
        if equation[key] > 0:
            equation = {k: -a for k, a in equation.items()}
        for basic, other in self.equations.items():
            if key in other:
                self.equations[basic] = cancelled(other, equation, key)
        self.equations[key] = equation

    def _criss_cross(self):
        """Pivot to a feasible basis, which is optimal if there is a goal. False if none exists."""
        equations = self.equations
        while True:
            wrong = [k for k, e in equations.items() if e.get(ONE, 0) < 0 and is_slack(k)]
            wrong += [k for k, a in equations.get(GOAL, {}).items() if a < 0 and is_slack(k)]
            if not wrong:
                return True
            if (first := min(wrong)) in equations:
                pivots = [(first, k) for k, a in equations[first].items() if a > 0 and k != ONE]
            else:
                falling = (k for k, e in equations.items() if e.get(first, 0) < 0)
                pivots = [(k, first) for k in falling if is_slack(k)]
            if not pivots:
                return False
            leaving, entering = min(pivots)
            self._solve_for(entering, equations.pop(leaving))
