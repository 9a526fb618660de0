"""Seeded random problems from the literature."""

from bilevel_milp.generate.linear import bard_moore, judice_faustino
from bilevel_milp.generate.quadratic import ConstructedProblem, calamai_vicente

__all__ = ["ConstructedProblem", "bard_moore", "calamai_vicente", "judice_faustino"]
