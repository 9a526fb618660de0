"""Pyomo's own doors: two transformations and two solvers, registered on import.

What solves is imported only when it is called, so that importing the package stays quick.
"""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults

from bilevel_milp.errors import OptionError
from bilevel_milp.factories.option_strings import parsed_options
from bilevel_milp.result import Result, Status, Termination
from bilevel_milp.versions import version_of

if TYPE_CHECKING:
    from bilevel_milp.factories.sos_model import Solved
    from bilevel_milp.factories.suffixes import RowDuals


def _reformulate(model: Any, constants: dict[str, Any] | None, assume_convex: bool) -> None:
    from bilevel_milp.methods import SOS1, BigM
    from bilevel_milp.modeling.from_pyomo import bind
    from bilevel_milp.solving.reformulate import replace_followers

    method = SOS1() if constants is None else BigM(**constants)
    replace_followers(model, bind(model), method, assume_convex)


@pyo.TransformationFactory.register("bilevel.sos1", doc="Replace the follower by KKT and SOS1 sets")
class SOS1Transformation(pyo.Transformation):
    def _apply_to(self, model: Any, assume_convex: bool = False) -> None:
        _reformulate(model, None, assume_convex)


@pyo.TransformationFactory.register("bilevel.bigm", doc="Replace the follower by KKT and binaries")
class BigMTransformation(pyo.Transformation):
    """Takes `m`, `primal` and `dual` as `BigM` does."""

    def _apply_to(self, model: Any, assume_convex: bool = False, **constants: Any) -> None:
        _reformulate(model, constants, assume_convex)


_Ended = pyo.TerminationCondition
_PROVED = {
    Status.OPTIMAL: _Ended.optimal,
    Status.INFEASIBLE: _Ended.infeasible,
    Status.UNBOUNDED: _Ended.unbounded,
}
_STOPPED = {
    Termination.TIME_LIMIT: _Ended.maxTimeLimit,
    Termination.SOLVER_LIMIT: _Ended.maxIterations,
    Termination.INTERRUPTED: _Ended.userInterrupt,
}
_SETTINGS = {"time_limit", "rel_gap", "abs_gap", "threads", "seed", "tee", "progress"}
_ABOUT_FILES = {"keepfiles", "symbolic_solver_labels"}  # We write none, so these change nothing.
_UNUSED = {
    "warmstart": "it does not start from the model's values",
    "logfile": "it writes no log file, and tee=True prints the log",
    "solnfile": "it writes no solution file",
    "solver_io": "it runs in this process",
    "executable": "it runs in this process",
    "report_timing": "results.solver.wallclock_time has the seconds",
}
"""Arguments of Pyomo's own solvers that cannot change the answer. Each draws a warning if set."""
_CAPABILITIES = {"linear", "integer", "quadratic_objective"}

logger = logging.getLogger("bilevel_milp")


class _Solver:
    """Pyomo's solver interface. `options` holds arguments of `solve`, and HiGHS's options."""

    name: str
    _arguments = _SETTINGS
    _capabilities: set[str]
    _suffixes: tuple[str, ...] = ()

    def __init__(self, options: dict[str, Any] | None = None, **defaults: Any) -> None:
        self.options = Bunch(**(options or {}), **defaults)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return "warmstart" in self._arguments

    def has_capability(self, capability: str) -> bool:
        return capability in self._capabilities

    def version(self) -> tuple[int, ...]:
        return tuple(
            int(part) for part in version_of("bilevel-milp").split(".")[:3] if part.isdigit()
        )

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        """Add to `options`, from a mapping or from a string like "time_limit=60 threads=2"."""
        given = parsed_options(options) if isinstance(options, str) else options
        self.options.update({key: given[key] for key in given if given[key] is not None})

    def solve(self, model: Any, *, load_solutions: bool = True, **keywords: Any) -> SolverResults:
        from bilevel_milp.factories.suffixes import imported_suffixes, load_duals
        from bilevel_milp.modeling.table import load_values

        suffixes = keywords.pop("suffixes", None) or ()
        options = self._merged(keywords)
        arguments = {key: options.pop(key) for key in self._arguments & options.keys()}
        solved = self._solve(model, solver_options=options, **arguments)
        imported = imported_suffixes(model)
        for name in sorted({*suffixes, *imported} - {*self._suffixes}):
            logger.warning(f"'{self.name}' has no values for the Suffix '{name}'.")
        duals = self._duals(model) if "dual" in {*suffixes, *imported} else []
        if load_solutions and solved.objective is not None:
            load_values(solved.values)
            load_duals(imported, duals)
        return _results(self.name, solved, None if load_solutions else duals)

    def _merged(self, keywords: dict[str, Any]) -> dict[str, Any]:
        """The solver's options, overridden by the call's options and then by its keywords."""
        layers = [
            self.options,
            keywords.pop("options", None) or {},
            keywords.pop("solver_options", None) or {},
            parsed_options(keywords.pop("options_string", None) or ""),
            keywords,
        ]
        if unknown := keywords.keys() - {*self._arguments, *_ABOUT_FILES, *_UNUSED, "timelimit"}:
            known = ", ".join(sorted(self._arguments))
            raise OptionError(
                f"'{self.name}' takes no argument {min(unknown)!r}. It takes {known}."
            )
        options: dict[str, Any] = {}
        for key, value in (item for layer in layers for item in layer.items()):
            if key in _UNUSED and key not in self._arguments:
                if value:
                    logger.warning(f"'{self.name}' ignores {key}: {_UNUSED[key]}.")
            elif key not in _ABOUT_FILES and (key, value) != ("timelimit", None):
                options["time_limit" if key == "timelimit" else key] = value
        return options

    def _duals(self, model: Any) -> RowDuals:
        return []

    def _solve(self, model: Any, **arguments: Any) -> Solved:
        raise NotImplementedError


@pyo.SolverFactory.register("bilevel", doc="Bilevel models, on HiGHS")
class BilevelSolver(_Solver):
    """`solve` behind Pyomo's interface. `result` is the full `Result` of the last call."""

    name = "bilevel"
    _arguments = _SETTINGS | {"method", "response", "assume_convex", "start", "warmstart"}
    _arguments |= {"certificate", "executor", "checkpoint"}
    _capabilities = _CAPABILITIES | {"quadratic_constraint"}
    _suffixes = ("dual",)
    result: Result | None = None

    def _duals(self, model: Any) -> RowDuals:
        from bilevel_milp.factories.suffixes import duals_of

        return [] if self.result is None else duals_of(model, self.result)

    def _solve(self, model: Any, **arguments: Any) -> Solved:
        from bilevel_milp.factories.sos_model import Solved
        from bilevel_milp.modeling.from_pyomo import Reading
        from bilevel_milp.solving.pipeline import solve

        if arguments.pop("warmstart", False):
            arguments.setdefault("start", True)
        result = self.result = solve(reading := Reading(model), load_solutions=False, **arguments)
        binding, values = reading.binding, result.variables["value"].tolist()
        return Solved(
            *(result.status, result.termination, result.message, binding.problem.leader.maximize),
            *(result.objective, result.bound, result.seconds),
            [] if result.objective is None else list(zip(binding.variables, values, strict=True)),
        )


@pyo.SolverFactory.register("highs_sos", doc="Mixed-integer linear models with SOS1 sets, on HiGHS")
class SOSSolver(_Solver):
    name = "highs_sos"
    _capabilities = _CAPABILITIES | {"sos1"}

    def _solve(self, model: Any, **arguments: Any) -> Solved:
        from bilevel_milp.factories.sos_model import solve_with_sets

        return solve_with_sets(model, **arguments)


def _results(name: str, solved: Solved, duals: RowDuals | None) -> SolverResults:
    """With `duals`, the results hold the solution, for `model.solutions.load_from`."""
    results = SolverResults()
    held = _Ended.feasible if solved.status is Status.FEASIBLE else _Ended.unknown
    ended = _PROVED.get(solved.status) or _STOPPED.get(solved.termination, held)
    solver, problem = results.solver, results.problem
    solver.name, solver.termination_condition = name, ended
    solver.status = (
        pyo.SolverStatus.warning if ended is _Ended.unknown else _Ended.to_solver_status(ended)
    )
    solver.message = solver.termination_message = solved.message
    solver.wallclock_time = solved.seconds
    problem.sense = pyo.maximize if solved.maximize else pyo.minimize
    if solved.maximize:
        problem.lower_bound, problem.upper_bound = solved.objective, solved.bound
    else:
        problem.lower_bound, problem.upper_bound = solved.bound, solved.objective

    if duals is not None and solved.objective is not None:
        solution, symbols = Solution(), SymbolMap()
        optimal = solved.status is Status.OPTIMAL
        solution.status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        for variable, value in solved.values:
            symbols.addSymbol(variable, variable.name)
            solution.variable[variable.name] = {"Value": value}
        for constraint, dual in duals:
            symbols.addSymbol(constraint, constraint.name)
            solution.constraint[constraint.name] = {"Dual": dual}
        results.solution.insert(solution)
        results._smap, results._smap_id = symbols, None
    return results
