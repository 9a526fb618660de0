"""Pyomo's own doors: two transformations and two solvers, registered on import."""

from importlib.metadata import version
from typing import Any, Self

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults

from bilevel_milp.errors import OptionError
from bilevel_milp.factories.sos_model import Solved, solve_with_sets
from bilevel_milp.methods import SOS1, BigM
from bilevel_milp.modeling.from_pyomo import Reading, bind
from bilevel_milp.modeling.table import load_values
from bilevel_milp.result import Result, Status, Termination
from bilevel_milp.solving.pipeline import solve
from bilevel_milp.solving.reformulate import replace_followers


@pyo.TransformationFactory.register("bilevel.sos1", doc="Replace the follower by KKT and SOS1 sets")
class SOS1Transformation(pyo.Transformation):
    def _apply_to(self, model: Any, assume_convex: bool = False) -> None:
        replace_followers(model, bind(model), SOS1(), assume_convex)


@pyo.TransformationFactory.register("bilevel.bigm", doc="Replace the follower by KKT and binaries")
class BigMTransformation(pyo.Transformation):
    """Takes `m`, `primal` and `dual` as `BigM` does."""

    def _apply_to(self, model: Any, assume_convex: bool = False, **constants: Any) -> None:
        replace_followers(model, bind(model), BigM(**constants), assume_convex)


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


class _Solver:
    """Pyomo's solver interface. `options` holds arguments of `solve`, and HiGHS's options."""

    name: str
    _arguments = _SETTINGS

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
        return False

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in version("bilevel-milp").split(".")[:3])

    def solve(self, model: Any, *, load_solutions: bool = True, **keywords: Any) -> SolverResults:
        options = {**self.options, **(keywords.pop("options", None) or {})}
        options |= keywords.pop("solver_options", None) or {}
        if unknown := keywords.keys() - self._arguments - _ABOUT_FILES - {"timelimit"}:
            known = ", ".join(sorted(self._arguments))
            raise OptionError(
                f"'{self.name}' takes no argument {min(unknown)!r}. It takes {known}."
            )
        options |= {key: value for key, value in keywords.items() if key not in _ABOUT_FILES}
        if "timelimit" in options:
            options["time_limit"] = options.pop("timelimit")
        arguments = {key: options.pop(key) for key in self._arguments & options.keys()}
        solved = self._solve(model, solver_options=options, **arguments)
        if load_solutions:
            load_values(solved.values)
        return _results(self.name, solved, with_solution=not load_solutions)

    def _solve(self, model: Any, **arguments: Any) -> Solved:
        raise NotImplementedError


@pyo.SolverFactory.register("bilevel", doc="Bilevel models, on HiGHS")
class BilevelSolver(_Solver):
    """`solve` behind Pyomo's interface. `result` is the full `Result` of the last call."""

    name = "bilevel"
    _arguments = _SETTINGS | {"method", "response", "assume_convex"}
    result: Result | None = None

    def _solve(self, model: Any, **arguments: Any) -> Solved:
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

    def _solve(self, model: Any, **arguments: Any) -> Solved:
        return solve_with_sets(model, **arguments)


def _results(name: str, solved: Solved, with_solution: bool) -> SolverResults:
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

    if with_solution and solved.objective is not None:  # For model.solutions.load_from(results).
        solution, symbols = Solution(), SymbolMap()
        optimal = solved.status is Status.OPTIMAL
        solution.status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        for variable, value in solved.values:
            symbols.addSymbol(variable, variable.name)
            solution.variable[variable.name] = {"Value": value}
        results.solution.insert(solution)
        results._smap, results._smap_id = symbols, None
    return results
