"""The big-M constants of one solve, and how far each can be believed."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Mask
from bilevel_milp.engine.context import Context
from bilevel_milp.engine.program import Complementarity
from bilevel_milp.engine.scaling import Scale
from bilevel_milp.errors import listing
from bilevel_milp.reformulation.constants import assumed_constants, proved_constants
from bilevel_milp.reformulation.duality import multiplier_limits
from bilevel_milp.reformulation.kkt import KKT

_GROWTH = 30.0
_MOST = 1e9  # For an assumed constant. A MIP solver can do nothing with more.


class BigMConstants:
    """Arrays have the primal constants in row 0 and the dual ones in row 1, a column a pair.

    `values` are in the units of the scaled `system`.
    """

    def __init__(self, conditions: KKT, given: Floats, context: Context) -> None:
        """`given` is NaN where a constant is to be derived."""
        self._conditions = conditions
        self.scaled = Scale().apply(conditions, context)
        self.system: Complementarity = self.scaled.part
        self._unit = self.scaled.scaling.unit[
            np.array([conditions.first.entry, conditions.second.entry])
        ]
        self._given = ~np.isnan(given)
        dominant = multiplier_limits(conditions)[conditions.paired] / self._unit[1]
        self._needed = proved_constants(self.system.within(second=dominant), context)

        # A proved constant that is too large to trust does harm, and an assumed one may do.
        self.assumed = ~self._given & (self._needed > tolerances.TRUSTED_BIG_M)
        guess = np.minimum(np.minimum(assumed_constants(self.system), _MOST), self._needed)
        derived = np.where(self.assumed, guess, self._needed)
        self.values = np.where(self._given, given / self._unit, derived)

    @property
    def _unproved(self) -> Mask:
        return self.values * (1 + 2 * tolerances.CHECK) < self._needed

    @property
    def exact(self) -> bool:
        """Whether what a MIP solver proves with these constants holds for the bilevel problem."""
        return not (self._unproved | (self.values > tolerances.TRUSTED_BIG_M)).any()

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
            doubtful = self.values > tolerances.TRUSTED_BIG_M
            why = "are too large for a MIP solver's tolerances to prove anything"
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
