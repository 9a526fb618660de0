"""The one module that talks to highspy. It translates, and decides nothing."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats, Ints, Mask
from bilevel_milp.engine.program import Program
from bilevel_milp.errors import OptionError, UnsupportedError

Basis = highspy.HighsBasis
_ERROR = highspy.HighsStatus.kError
_Model = highspy.HighsModelStatus
_STATUSES = [highspy.HighsBasisStatus(k) for k in range(5)]


class Verdict(Enum):
    """How one solve ended."""

    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    CUT_OFF = auto()  # Infeasible, or no better than the cutoff.
    STOPPED = auto()  # By a limit or an interrupt.
    FAILED = auto()  # Nothing is known.


_VERDICTS = {
    _Model.kOptimal: Verdict.OPTIMAL,
    _Model.kInfeasible: Verdict.INFEASIBLE,
    _Model.kUnbounded: Verdict.UNBOUNDED,
    _Model.kObjectiveBound: Verdict.CUT_OFF,
    _Model.kTimeLimit: Verdict.STOPPED,
    _Model.kIterationLimit: Verdict.STOPPED,
    _Model.kSolutionLimit: Verdict.STOPPED,
    _Model.kInterrupt: Verdict.STOPPED,
}

_ALWAYS = {
    "output_flag": False,
    "threads": 1,
    "infinite_bound": np.inf,  # `Problem` has decided which bounds are infinite.
    "small_matrix_value": tolerances.NEGLIGIBLE,
    "primal_feasibility_tolerance": tolerances.LP_FEASIBILITY,
    "dual_feasibility_tolerance": tolerances.LP_FEASIBILITY,
}


class Highs:
    """One HiGHS object holding one program. Bounds and values are by entry, as in `Program`."""

    def __init__(self, program: Program, options: Mapping[str, Any], integer: bool = False) -> None:
        self._highs: Any = highspy.Highs()  # Its type stubs are incomplete.
        self._width = program.width
        self._current: Basis | None = None
        self._empty = program if program.width == 0 else None
        self._columns = np.arange(program.width, dtype=np.int32)
        self.set_options({**_ALWAYS, **options})
        n, matrix = program.width, program.matrix
        status = self._highs.passModel(
            *(n, matrix.shape[0], matrix.nnz),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), program.offset),
            *(program.cost, program.lower[:n], program.upper[:n]),
            *(program.lower[n:], program.upper[n:]),
            *(matrix.indptr, matrix.indices, matrix.data),
            (program.integer & integer).astype(np.int32),
        )
        if status == _ERROR:
            raise UnsupportedError(
                "HiGHS cannot hold this model's numbers, even after scaling: it takes coefficients "
                "below 1e15. Look for a huge coefficient or big-M."
            )
        # From here on this only says what is noise in a proof of infeasibility, which would fail.
        self.set_options({"small_matrix_value": tolerances.ZERO})

    def set_options(self, options: Mapping[str, Any]) -> None:
        for name, value in options.items():
            try:
                refused = self._highs.setOptionValue(name, value) == _ERROR
            except TypeError:
                refused = True
            if refused:
                raise OptionError(
                    f"HiGHS has no option {name!r} that takes {value!r}. Correct solver_options."
                )

    def set_bounds(self, entries: Ints, lower: Floats, upper: Floats) -> None:
        """`entries` are in increasing order."""
        if (empty := self._empty) is not None:
            self._empty = replace(empty, lower=empty.lower.copy(), upper=empty.upper.copy())
            self._empty.lower[entries], self._empty.upper[entries] = lower, upper
        k = int(entries.searchsorted(self._width))
        entries = entries.astype(np.int32)
        if k:
            self._highs.changeColsBounds(k, entries[:k], lower[:k], upper[:k])
        if k < len(entries):
            rows = entries[k:] - self._width
            self._highs.changeRowsBounds(len(rows), rows, lower[k:], upper[k:])

    def set_cost(self, cost: Floats) -> None:
        self._highs.changeColsCost(self._width, self._columns, cost)

    def set_hessian(self, hessian: sparse.csr_array) -> None:
        lower, shape = sparse.tril(hessian, format="csc"), int(highspy.HessianFormat.kTriangular)
        self._highs.passHessian(
            self._width, lower.nnz, shape, lower.indptr, lower.indices, lower.data
        )

    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        """Append the rows of a dense or sparse matrix. The basis is kept."""
        rows, columns = matrix.nonzero()
        starts = rows.searchsorted(np.arange(len(lower)))
        values = matrix[rows, columns]
        self._highs.addRows(len(lower), lower, upper, len(rows), starts, columns, values)

    def delete_rows(self, rows: Ints) -> None:
        """`rows` count from zero, in increasing order. The basis is kept if they are basic."""
        self._highs.deleteRows(len(rows), rows.astype(np.int32))

    def run(self, seconds: float) -> Verdict:
        if self._empty is not None:  # HiGHS does not look at the rows of a model with no columns.
            worst = np.maximum(self._empty.lower, -self._empty.upper).max(initial=0.0)
            return Verdict.INFEASIBLE if worst > tolerances.LP_FEASIBILITY else Verdict.OPTIMAL
        highs, self._current = self._highs, None
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 0.0))
        if highs.run() == _ERROR and highs.getModelStatus() == _Model.kNotset:
            highs.resetGlobalScheduler(True)  # It was last used with another number of threads.
            highs.run()
        return _VERDICTS.get(highs.getModelStatus(), Verdict.FAILED)

    def forget(self) -> None:
        """Drop the basis, so that the next run starts cold."""
        self._highs.clearSolver()
        self._current = None

    @property
    def objective(self) -> float:
        return self._highs.getObjectiveValue() if self._empty is None else self._empty.offset

    def has_point(self) -> bool:
        return bool(self.info("primal_solution_status") == highspy.kSolutionStatusFeasible)

    def values(self) -> Floats:
        return self.solution()[0]

    def solution(self) -> tuple[Floats, Floats]:
        """The entries' values, and the rate at which the objective rises with each row's bound."""
        if self._empty is not None:
            return np.zeros_like(self._empty.lower), np.zeros_like(self._empty.lower)
        solution = self._highs.getSolution()
        return np.array([*solution.col_value, *solution.row_value]), np.array(solution.row_dual)

    def basis(self) -> Basis:
        basis = self._current = self._highs.getBasis()
        return basis

    def restore(self, basis: Basis) -> None:
        if basis is not self._current:  # Setting it again would discard its factors.
            self._highs.setBasis(basis)
        self._current = None

    def basic_entries(self) -> Ints | None:
        """The entry that is basic in each row of the tableau, or None without a factored basis."""
        status, basic = self._highs.getBasicVariables()
        return None if status == _ERROR else np.where(basic >= 0, basic, self._width - 1 - basic)

    def inverse_rows(self, places: Ints) -> Floats:
        """These rows of the basis inverse."""
        row = self._highs.getBasisInverseRow
        return np.array([row(place)[1] for place in places.tolist()])

    def vertex(self) -> tuple[Ints, Mask] | tuple[()]:
        """The basic entries, and those at their upper bounds. This is safe after any run."""
        if self._empty is not None or not (basis := self._highs.getBasis()).valid:
            return ()
        statuses = np.array(list(map(int, [*basis.col_status, *basis.row_status])))
        kind = highspy.HighsBasisStatus
        return np.flatnonzero(statuses == int(kind.kBasic)), statuses == int(kind.kUpper)

    def basis_solve(self, target: Floats, transposed: bool = False) -> Floats:
        """The basis inverse, or its transpose, times a vector, which may be very small."""
        if not 0 < (size := np.abs(target).max(initial=0.0)) < np.inf:
            return np.zeros_like(target)
        solve = self._highs.getBasisTransposeSolve if transposed else self._highs.getBasisSolve
        return solve(target / size)[1] * size

    def primal_ray(self) -> Floats | None:
        """The direction that proved the last run unbounded, where HiGHS has it."""
        return self._highs.getPrimalRay()[2] if self._highs.getPrimalRayExist()[1] else None

    def farkas_ray(self) -> Floats | None:
        """The weights on the rows that proved the last run infeasible, where HiGHS has them."""
        if not self._highs.getDualRayExist()[1]:
            return None
        return self._highs.getDualRay()[2]

    def info(self, name: str) -> Any:
        return getattr(self._highs.getInfo(), name)  # getInfoValue returns garbage after a failure.

    def suggest(self, point: Floats) -> None:
        """Give the next run a point to start from."""
        self._highs.setSolution(self._width, self._columns, point)

    def interrupt_when(self, should_stop: Callable[[], bool]) -> None:
        """Ask `should_stop` now and then during a simplex run."""
        self._highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(should_stop()))

    def watch(
        self, on_point: Callable[[Floats], None], should_stop: Callable[[int, float], bool]
    ) -> None:
        """Hear of each better MIP point, and be asked now and then with `(nodes, bound)`."""
        self._highs.cbMipImprovingSolution.subscribe(
            lambda event: on_point(np.array(event.data_out.mip_solution))
        )
        self._highs.cbMipInterrupt.subscribe(
            lambda event: event.interrupt(
                should_stop(event.data_out.mip_node_count, event.data_out.mip_dual_bound)
            )
        )


def validated(options: Mapping[str, Any]) -> Mapping[str, Any]:
    """The options, or an `OptionError` unless HiGHS takes them all."""
    if options:
        none = np.zeros(0)
        Highs(Program.continuous(none, sparse.csr_array((0, 0)), none, none), options)
    return options


def statuses_of(basis: Basis) -> tuple[int, bytes]:
    """How many columns there are, and the status of each entry."""
    columns = basis.col_status
    return len(columns), bytes(map(int, columns + basis.row_status))


def basis_from(width: int, statuses: bytes) -> Basis:
    basis, each = Basis(), [_STATUSES[status] for status in statuses]
    basis.col_status, basis.row_status = each[:width], each[width:]
    basis.valid, basis.alien = True, False
    return basis


@contextmanager
def borrowed_threads() -> Iterator[None]:
    """Leave HiGHS's thread pool unset, or the user's next solve with other `threads` would fail."""
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


@dataclass(frozen=True, eq=False)
class Parsed:
    """A model as HiGHS read it. The cost and offset of `program` are as the file states them."""

    program: Program
    column_names: list[str]
    row_names: list[str]
    maximize: bool
    quadratic: bool
    semicontinuous: Mask


def parse_model(text: Iterable[str], suffix: str) -> tuple[Parsed | None, list[str]]:
    """The model in these pieces of text, or None, and HiGHS's warnings and errors about it."""
    highs, log = highspy.Highs(), []
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", tolerances.NEGLIGIBLE)
    highs.setOptionValue("large_matrix_value", np.inf)
    highs.setOptionValue("infinite_cost", np.inf)
    highs.cbLogging.subscribe(lambda event: log.append(event.message))
    with TemporaryDirectory() as folder:
        path = Path(folder, f"model{suffix}")
        with path.open("w", encoding="utf-8", newline="\n") as file:
            file.writelines(text)
        status = highs.readModel(str(path))
    complaints = [
        message.partition(":")[2].strip().replace(str(path), "the file")
        for message in log
        if message.startswith(("WARNING:", "ERROR:"))
    ]
    if status == highspy.HighsStatus.kError:
        return None, complaints
    lp, kind = highs.getLp(), highspy.HighsVarType
    entries, shape = lp.a_matrix_, (lp.num_row_, lp.num_col_)
    kinds = np.array([int(each) for each in lp.integrality_] or [0] * lp.num_col_)
    program = Program(
        np.array(lp.col_cost_),
        sparse.csc_array((entries.value_, entries.index_, entries.start_), shape=shape).tocsr(),
        np.concatenate([lp.col_lower_, lp.row_lower_]),
        np.concatenate([lp.col_upper_, lp.row_upper_]),
        kinds == int(kind.kInteger),
        lp.offset_,
    )
    maximize, quadratic = lp.sense_ == highspy.ObjSense.kMaximize, highs.getHessianNumNz() > 0
    semi = np.isin(kinds, [int(kind.kSemiContinuous), int(kind.kSemiInteger)])
    return Parsed(program, lp.col_names_, lp.row_names_, maximize, quadratic, semi), complaints
