"""A Pyomo expression as a sum of products, whose factors are indexed symbols or nonlinear terms."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_sd
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables
from pyomo.gdp import Disjunct

from bilevel_milp.errors import UnsupportedError
from bilevel_milp.expressions.functions import is_number
from bilevel_milp.formats.tex import text

Index = tuple[Any, ...]

SYMBOL, NUMBER = "\0", "\1"
"""What stands in a factor's template for each of its atoms, and for each of its numbers."""

_OPERATORS = {"exp": r"\exp", "log": r"\ln", "log10": r"\log_{10}", "sin": r"\sin", "cos": r"\cos"}


class Atom(NamedTuple):
    """One member of a Var, of a Param or of a symbol of ours. `head` is its LaTeX."""

    head: str
    index: Index = ()  # type: ignore[assignment]


@dataclass(frozen=True)
class Factor:
    """`is_data` says that it holds no variable. `expression` is Pyomo's, for a nonlinear term."""

    atoms: tuple[Atom, ...]
    is_data: bool
    template: str = SYMBOL
    numbers: tuple[float, ...] = ()
    expression: Any = field(default=None, compare=False)

    @property
    def shape(self) -> tuple[Any, ...]:
        """What the same factor of another row has in common with it."""
        return (not self.is_data, self.template, *((a.head, len(a.index)) for a in self.atoms))


Product = tuple[Factor, ...]
Sum = dict[Product, float]


def total(parts: Iterable[tuple[Product, float]]) -> Sum:
    found: Sum = {}
    for product, weight in parts:
        found[product] = found.get(product, 0.0) + weight
    return {product: weight for product, weight in found.items() if weight}


def scaled(terms: Sum, weight: float) -> Sum:
    return {product: weight * each for product, each in terms.items()}


def plus(*sums: Sum) -> Sum:
    return total(term for terms in sums for term in terms.items())


def times(one: Sum, other: Sum) -> Sum:
    def joined(factors: Product) -> Product:
        return tuple(sorted(factors, key=lambda f: (f.shape, [repr(a.index) for a in f.atoms])))

    return total(
        (joined(p + q) if p and q else p + q, a * b)
        for p, a in one.items()
        for q, b in other.items()
    )


def single(atom: Atom, is_data: bool = False) -> Sum:
    return {(Factor((atom,), is_data),): 1.0}


def family(member: Any) -> tuple[tuple[str, ...], Index]:
    """The names on the way down to a component's member, and all the indices on that way."""
    path: tuple[str, ...] = ()
    index: Index = ()
    while (block := member.parent_block()) is not None:
        component, own = member.parent_component(), member.index()
        own = () if not component.is_indexed() else own if type(own) is tuple else (own,)
        path, index, member = (component.getname(), *path), own + index, block
    return path, index


def short_names(paths: Iterable[tuple[str, ...]]) -> dict[tuple[str, ...], str]:
    """The last name of each path, or the whole path where several end alike."""
    distinct = dict.fromkeys(paths)
    count = Counter(path[-1] for path in distinct)
    return {p: text.name(_unquoted(p[-1] if count[p[-1]] == 1 else ".".join(p))) for p in distinct}


def _unquoted(name: str) -> str:
    """Pyomo puts quotes round a name that has odd characters."""
    is_quoted = len(name) > 2 and name[0] == name[-1] and name[0] in "'\""
    return name[1:-1] if is_quoted else name


class Expander:
    """It knows the symbol of each Var and Param of one model."""

    def __init__(self, model: Any) -> None:
        members = model.model().component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct))
        paths = [family(m)[0] for m in members]
        for kind in (pyo.Param, pyo.Set):
            for component in model.component_objects(kind):
                paths.append((*family(component.parent_block())[0], component.getname()))
        self.heads, self._atoms = short_names(paths), dict[int, Atom]()

    def atom(self, member: Any) -> Atom:
        if id(member) not in self._atoms:
            path, index = family(member)
            self._atoms[id(member)] = Atom(self.heads.get(path) or text.name(".".join(path)), index)
        return self._atoms[id(member)]

    def expand(self, node: Any) -> Sum:
        if not is_number(node) and node.is_named_expression_type():
            return self.expand(node.expr)
        if (leaf := self._leaf(node)) is not None:
            return (
                single(leaf, not node.is_variable_type())
                if isinstance(leaf, Atom)
                else total([((), leaf)])
            )
        match node:
            case nodes.SumExpression():
                return plus(*map(self.expand, node.args))
            case nodes.NegationExpression():
                return scaled(self.expand(node.args[0]), -1.0)
            case nodes.ProductExpression():
                return times(*map(self.expand, node.args))
            case nodes.DivisionExpression() if is_number(node.args[1]):
                return scaled(self.expand(node.args[0]), 1 / node.args[1])
            case nodes.PowExpression() if is_number(power := node.args[1]) and power in (1, 2):
                base = self.expand(node.args[0])
                if power == 1:
                    return base
                if len(base) == 1 or any(a.index for p in base for f in p for a in f.atoms):
                    return times(base, base)
        leaves: list[Atom | float] = []
        template = self._template(node, leaves)
        atoms = tuple(leaf for leaf in leaves if isinstance(leaf, Atom))
        if not atoms:
            return total([((), float(pyo.value(node)))])
        numbers = tuple(leaf for leaf in leaves if not isinstance(leaf, Atom))
        return {(Factor(atoms, node.is_fixed(), template, numbers, node),): 1.0}

    def gradient(self, terms: Sum) -> Iterator[tuple[Atom, Sum]]:
        """Parts of the derivative in each variable, which the caller adds up."""
        for product, weight in terms.items():
            for k, factor in enumerate(product):
                rest = {product[:k] + product[k + 1 :]: weight}
                if factor.is_data:
                    continue
                if factor.expression is None:
                    yield factor.atoms[0], rest
                    continue
                slopes = reverse_sd(factor.expression)
                for variable in identify_variables(factor.expression, include_fixed=False):
                    yield self.atom(variable), times(rest, self.expand(slopes[variable]))

    def _leaf(self, node: Any) -> Atom | float | None:
        if is_number(node):
            return float(node)
        if node.is_expression_type():
            return None
        is_symbol = (
            not node.fixed
            if node.is_variable_type()
            else any(True for _ in identify_mutable_parameters(node))
        )
        return self.atom(node) if is_symbol else float(pyo.value(node))

    def _template(self, node: Any, leaves: list[Atom | float], tight: bool = False) -> str:
        """A `tight` term is a factor or a base, and needs brackets if it is a sum or has a sign."""
        if not is_number(node) and node.is_named_expression_type():
            return self._template(node.expr, leaves, tight)
        if (leaf := self._leaf(node)) is not None:
            leaves.append(leaf if isinstance(leaf, Atom) else abs(leaf))
            found = SYMBOL if isinstance(leaf, Atom) else "-" * (leaf < 0) + NUMBER
            return f"({found})" if tight and found[0] == "-" else found

        def part(k: int, tight: bool = False) -> str:
            return self._template(node.args[k], leaves, tight)

        def bracketed(inside: str, needed: bool = True) -> str:
            return rf"\left({inside}\right)" if needed else inside

        match node:
            case nodes.SumExpression():
                return bracketed(
                    " + ".join(map(part, range(node.nargs()))).replace("+ -", "- "), tight
                )
            case nodes.NegationExpression():
                return bracketed(f"-{part(0, True)}", tight)
            case nodes.ProductExpression() if is_number(node.args[0]) and abs(node.args[0]) == 1:
                return bracketed(
                    "-" * (node.args[0] < 0) + part(1, True), tight and node.args[0] < 0
                )
            case nodes.ProductExpression():
                first, second = part(0, not is_number(node.args[0])), part(1, True)
                between = r" \cdot " if second.lstrip("{")[0] == NUMBER else r"\,"
                return bracketed(first + between + second, tight and first[0] == "-")
            case nodes.DivisionExpression():
                return rf"\frac{{{part(0)}}}{{{part(1)}}}"
            case nodes.PowExpression():
                base = part(0)
                return f"{{{bracketed(base, base not in (SYMBOL, NUMBER))}}}^{{{part(1)}}}"
            case nodes.UnaryFunctionExpression() if node.getname() == "abs":
                return rf"\left|{part(0)}\right|"
            case nodes.UnaryFunctionExpression() if node.getname() == "sqrt":
                return rf"\sqrt{{{part(0)}}}"
            case nodes.UnaryFunctionExpression() if node.getname() in _OPERATORS:
                return _OPERATORS[node.getname()] + bracketed(part(0))
        if node.is_fixed():
            return self._template(float(pyo.value(node)), leaves, tight)
        raise UnsupportedError(
            f"latex cannot write the term {str(node)[:80]}. State it with powers, exp, log, sqrt, "
            "sin, cos and abs."
        )
