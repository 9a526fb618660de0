"""The leader's indicator rows and special ordered sets, as rows with binary variables.

A set gets a binary for each run of members that may be nonzero together, and one run is chosen.
"""

from bilevel_milp.engine import Context, Reduction
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.expressions.normal_form import Call, Sum, column, inside, total
from bilevel_milp.logic import SpecialOrderedSet
from bilevel_milp.presolve.draft import Draft, Part, Restated
from bilevel_milp.presolve.implications import require_unless
from bilevel_milp.problem import LEADER, Problem


class Disjunctions(Reduction[Problem, Problem]):
    def accepts(self, problem: Problem) -> bool:
        return bool(problem.indicators or problem.sets)

    def apply(self, problem: Problem, context: Context) -> Restated:
        draft = Draft(problem)
        for i, switches, lower, upper in problem.indicators:
            row, offs = draft.row(i), [column(j, -1.0) + 1.0 for j in switches]
            _require_defined(draft, row)
            require_unless(draft, row.name, offs, row.body, lower, upper)
            row.body = Sum()
        for each in problem.sets:
            _choose_window(draft, each)
        draft.indicators = []
        return Restated([draft.finished(sets=())], width=len(problem.columns))


def _require_defined(draft: Draft, row: Part) -> None:
    """A row that is switched off must not keep its variables within its domain."""
    for factor, power in row.body.factors():
        is_log = isinstance(factor, Call) and factor.name == "log"
        if is_log or power < 0 or power % 1:
            base = inside(factor) if is_log else Sum(((((factor, 1.0),), 1.0),))
            low, high = draft.range_of(base, LEADER)
            if not (low > 0 or (not is_log and (low == 0 < power or high < 0 == power % 1))):
                raise UnsupportedError(
                    f"'{row.name}' is in a Disjunct, and has a logarithm, a root or a divisor that "
                    "is not defined everywhere. Give its variables bounds within which it is."
                )


def _choose_window(draft: Draft, sos: SpecialOrderedSet) -> None:
    chosen = {
        window: draft.add_column(f"{sos.name} from {window.start + 1}", LEADER, (0, 1), True)
        for window in sos.windows()
    }
    draft.add_row(sos.name, LEADER, total(chosen.values()), 1.0, 1.0)
    for place, j in enumerate(sos.members):
        if j is not None:
            allowed = total(binary for window, binary in chosen.items() if place in window)
            require_unless(draft, f"{sos.name} on {draft.names[j]}", [allowed], column(j), 0, 0)
