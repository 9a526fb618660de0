"""Logarithms of what may be tiny, stated as `exp(v) = g` with `v` in place of `log g`.

SCIP keeps the argument of a logarithm 1e-9 away from zero, and a logit share is often smaller. The
equation is smooth there, and within any tolerance it also admits the limit `g = 0`.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.engine.nonlinear.system import System, same_columns
from bilevel_milp.expressions.functions import NUMBERS
from bilevel_milp.expressions.intervals import EVERYTHING, EmptyError, enclose
from bilevel_milp.expressions.normal_form import FORMS, Call, Sum, column, column_of, substituted

_SMALLEST = 1e-300


@dataclass(frozen=True, eq=False)
class Logarithms:
    """The system with a new column for each of the `arguments`."""

    system: System
    arguments: dict[Sum, int]

    @staticmethod
    def of(original: System) -> "Logarithms":
        system, arguments = original.copy(), dict[Sum, int]()

        def logarithm(argument: Sum) -> Sum:
            with suppress(EmptyError):
                if (
                    argument not in arguments
                    and enclose(argument, system.box)[0] < tolerances.CHECK
                ):
                    arguments[argument] = j = system.add_column(EVERYTHING)
                    system.add_row(FORMS["exp"](column(j)) - argument, kind="logarithm")
            return column(arguments[argument]) if argument in arguments else FORMS["log"](argument)

        def lifted(body: Sum) -> Sum:
            if not any(isinstance(f, Call) and f.name == "log" for f, _ in body.factors()):
                return body
            return substituted(body, same_columns(body), log=logarithm)

        system.rewrite(lifted)
        return Logarithms(system, arguments)

    def extended(self, point: Floats) -> Floats:
        """The point with the logarithms appended."""
        point = np.concatenate([point, np.zeros(len(self.arguments))])
        with np.errstate(all="ignore"):
            for argument, j in self.arguments.items():
                point[j] = math.log(max(argument.over(point, NUMBERS), _SMALLEST))
        return point

    def refined(self, point: Floats) -> Floats:
        """The point in which a tiny variable has the digits that its logarithm has."""
        point = point.copy()
        for argument, j in self.arguments.items():
            (monomial, weight), *others = argument.terms
            k = column_of(monomial)
            if k is None or others or argument.constant or point[j] > math.log(tolerances.CHECK):
                continue
            if not self.system.integer[k]:
                point[k] = np.clip(max(math.exp(point[j]), _SMALLEST) / weight, *self.system.box[k])
        return point
