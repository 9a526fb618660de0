"""Big-M constants, `s <= P (1 - b)` and `u <= D b`: given, proved, or assumed from the scale.

A pair's constant for one member only has to hold while the other member is zero. So it is one LP:
maximise that member with the other at zero, and without the other pairs. For a multiplier the
answer is often infinite, and finding a valid constant is then as hard as the problem itself.
"""

import numpy as np
import pandas as pd

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine import Complementarity, Context, LinearSolver, Verdict
from bilevel_milp.engine.intervals import implied_bounds
from bilevel_milp.engine.scaling import Scale
from bilevel_milp.engine.verify.ranges import largest_safe, outside_range
from bilevel_milp.errors import listing
from bilevel_milp.reformulation.duality import multiplier_limits
from bilevel_milp.reformulation.kkt import KKT

_GROWTH = 30.0
_USABLE = 10 * tolerances.MIP_LARGEST  # Up to here, a MIP solver's point is seldom wrong.
_MOST = 1e9  # For an assumed constant. A MIP solver can do nothing with more.
_LP_BUDGET = 3e8  # Pairs times coefficients and entries. Past this, only interval arithmetic.
_TIME_SHARE = 0.3  # Of the time that is left, how much the LPs may take.
_HEADROOM = 1000.0  # An assumed constant is this many times a typical bound.


class BigMConstants:
    """Arrays have the primal constants in row 0 and the dual ones in row 1, a column a pair.

    `values` are in the units of the scaled `system`.
    """

    def __init__(self, conditions: KKT, given: Floats, context: Context) -> None:
        """`given` is NaN where a constant is to be derived."""
        self._conditions = conditions
        self.scaled = Scale().apply(conditions, context)
        self.system: Complementarity = self.scaled.part
        self._extreme = outside_range(self.system.program)
        self._unit = self.scaled.scaling.of_pairs(conditions)
        self._given = ~np.isnan(given)
        dominant = multiplier_limits(conditions)[conditions.paired] / self._unit[1]
        self._needed = _proved(self.system.within(np.inf, dominant), context)

        # A proved constant that is too large to trust does harm, and an assumed one may do.
        self.assumed = ~self._given & (self._needed > _USABLE)
        guess = np.minimum(np.minimum(_assumed(self.system), _MOST), self._needed)
        derived = np.where(self.assumed, guess, self._needed)
        self.values = np.where(self._given, given / self._unit, derived)

    @property
    def _unproved(self) -> Mask:
        return self.values * (1 + 2 * tolerances.CHECK) < self._needed

    @property
    def _too_large(self) -> Mask:
        return self.values > largest_safe(self.system.program)

    @property
    def usable(self) -> bool:
        """Whether all are proved large enough, and none is far outside the safe range."""
        return not (self._unproved | (self.values > _USABLE)).any()

    @property
    def exact(self) -> bool:
        """Whether what a MIP solver proves with these constants holds for the bilevel problem."""
        return not (self._unproved | self._too_large).any() and not self._extreme

    def unscaled(self) -> Floats:
        return self.values * self._unit

    @property
    def derived(self) -> bool:
        """Whether the user gave none."""
        return not self._given.any()

    def admit(self, members: Floats) -> None:
        """Make the assumed constants comfortably larger than a known point needs."""
        wanted = np.minimum(np.clip(10 * members, self.values, _MOST), self._needed)
        self.values = np.where(self.assumed, wanted, self.values)

    def enlarge(self, which: Mask) -> None:
        self.values = np.where(
            which, np.minimum(np.minimum(_GROWTH * self.values, _MOST), self._needed), self.values
        )

    def doubt(self) -> str:
        """Why the constants are not `exact`, naming their rows; empty if they are."""
        if self.exact:
            return ""
        doubtful, why = self._unproved, "are not proved large enough, and may cut off the optimum"
        if not doubtful.any():
            doubtful = self._too_large
            why = "are too large for a MIP solver's tolerances to prove anything"
        if not doubtful.any():
            return f'The model has {self._extreme} for a MIP solver to prove anything. Use "sos1".'
        sources = self._conditions.pair_sources()
        names = listing(sources[i] for i in np.flatnonzero(doubtful.any(axis=0)))
        return f'The big-M constants of {names} {why}. Method "sos1" needs none.'

    def table(self, binds: Mask) -> pd.DataFrame:
        source = np.where(self._given, "given", np.where(self._unproved, "assumed", "proved"))
        kinds = (("", self.unscaled()), ("_source", source), ("_binds", binds))
        columns = {
            side + suffix: values[k]
            for suffix, values in kinds
            for k, side in enumerate(("primal", "dual"))
        }
        return pd.DataFrame(columns, pd.Index(self._conditions.pair_names(), name="pair"))


def _proved(system: Complementarity, context: Context) -> Floats:
    """Valid constants for a scaled system, `inf` where none was found.

    Row 0 bounds each pair's `first` and row 1 its `second`.
    """
    program, members = system.program, (system.first, system.second)
    lower, upper = implied_bounds(program)
    proved = np.array([np.maximum(side.at(lower), side.at(upper)) for side in members])
    size = program.matrix.nnz + 30 * len(lower)
    if len(system.first) * size <= _LP_BUDGET:
        stop_at = (1 - _TIME_SHARE) * context.seconds_left()
        solver = LinearSolver(program, context, primal=True)
        for side, pair in np.argwhere(proved > 0):
            if context.seconds_left() < stop_at:
                break
            proved[side, pair] = min(proved[side, pair], _largest(solver, system, side, pair))
    return np.where(proved > tolerances.ZERO, proved * (1 + tolerances.CHECK), 0.0)


def _assumed(system: Complementarity) -> Floats:
    """A guess for a scaled system, in which values are near 1 unless its bounds say otherwise."""
    bounds = np.abs(np.concatenate([system.program.lower, system.program.upper]))
    stated = bounds[(bounds > 0) & (bounds < tolerances.MIP_LARGEST)]  # Others may be idle.
    typical = max(np.quantile(stated, 0.75), 1.0) if len(stated) else 1.0
    return np.full((2, len(system.first)), _HEADROOM * typical)


def _largest(solver: LinearSolver, system: Complementarity, side: int, pair: int) -> float:
    program, first = system.program, system.first
    member, partner = (first, system.second) if side == 0 else (system.second, first)
    lower, upper = partner.at_zero(program, np.array([pair]))
    if side == 1:  # With this end of a range tight, the other end is slack and has no multiplier.
        system.second.tighten(
            (first.entry == first.entry[pair]) & (first.bound != first.bound[pair]), lower, upper
        )
    solver.set_bounds(lower, upper)
    solver.set_cost(member[np.array([pair])].gradient(program, -np.ones(1)))
    if (verdict := solver.solve()) is Verdict.OPTIMAL:
        return float(program.offset - solver.objective - member.sign[pair] * member.bound[pair])
    return 0.0 if verdict is Verdict.INFEASIBLE else np.inf
