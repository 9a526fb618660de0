"""Polynomials with rational coefficients, and the rows that comparing them gives."""

from dataclasses import dataclass
from fractions import Fraction


def rational(number):
    """A float stands for the decimal that it prints as, which is what a modeller means by it."""
    return Fraction(repr(number)) if isinstance(number, float) else Fraction(number)


class Polynomial:
    """`terms` maps each monomial, a sorted tuple of names, to a coefficient that is not zero."""

    def __init__(self, terms):
        self.terms = {monomial: a for monomial, a in terms.items() if a}

    @property
    def constant(self):
        return self.terms.get((), Fraction(0))

    @property
    def degree(self):
        return max(map(len, self.terms), default=0)

    @property
    def names(self):
        return sorted({name for monomial in self.terms for name in monomial})

    def part(self, degree):
        return Polynomial({m: a for m, a in self.terms.items() if len(m) == degree})

    def derivative(self, name):
        terms = {}
        for monomial, a in self.terms.items():
            if name in monomial:
                place = monomial.index(name)
                terms[monomial[:place] + monomial[place + 1 :]] = a * monomial.count(name)
        return Polynomial(terms)

    def at(self, values):
        """The polynomial with each name in `values` replaced by a number or a polynomial."""
        total = polynomial(0)
        for monomial, a in self.terms.items():
            term = Polynomial({tuple(name for name in monomial if name not in values): a})
            for name in monomial:
                if name in values:
                    term *= values[name]
            total += term
        return total

    def __add__(self, other):
        terms = dict(self.terms)
        for monomial, a in polynomial(other).terms.items():
            terms[monomial] = terms[monomial] + a if monomial in terms else a
        return Polynomial(terms)

    def __mul__(self, other):
        terms = {}
        for right, b in polynomial(other).terms.items():
            for left, a in self.terms.items():
                monomial = tuple(sorted(left + right))
                terms[monomial] = terms[monomial] + a * b if monomial in terms else a * b
        return Polynomial(terms)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self):
        return Polynomial({monomial: -a for monomial, a in self.terms.items()})

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    def __truediv__(self, number):
        return self * (1 / rational(number))

    def __pow__(self, exponent):
        return self if exponent == 1 else self * self ** (exponent - 1)

    def __le__(self, other):
        return Row(self - other, "<=")

    def __ge__(self, other):
        return Row(self - other, ">=")

    def __eq__(self, other):
        return Row(self - other, "==")

    def __repr__(self):
        terms = ("*".join([f"{float(a):+.15g}", *m]) for m, a in self.terms.items())
        return " ".join(terms) or "0"


def polynomial(value):
    return value if isinstance(value, Polynomial) else Polynomial({(): rational(value)})


def symbol(name):
    return Polynomial({(name,): Fraction(1)})


@dataclass(frozen=True, eq=False)
class Row:
    """`body` compared with zero."""

    body: Polynomial
    sense: str

    @property
    def slacks(self):
        """The one or two polynomials that are nonnegative exactly where the row holds."""
        if self.sense == "==":
            return [self.body, -self.body]
        return [self.body if self.sense == ">=" else -self.body]

    def at(self, values):
        return Row(self.body.at(values), self.sense)

    def __repr__(self):
        return f"{self.body - self.body.constant} {self.sense} {float(-self.body.constant):.15g}"
