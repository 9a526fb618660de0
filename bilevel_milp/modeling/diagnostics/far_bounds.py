"""A solution that sits on a bound which probably stands for infinity."""

import re
from collections.abc import Iterator

import numpy as np

from bilevel_milp import tolerances
from bilevel_milp.arrays import Floats
from bilevel_milp.errors import listing
from bilevel_milp.problem import Problem

_INDEX = re.compile(r"\[[^\]]*\]")


def far_bounds(problem: Problem, point: Floats, in_pyomo: bool) -> Iterator[str]:
    """`in_pyomo` says that the problem's names are those of a model's components."""
    columns, rows = problem.columns, problem.rows
    if not (np.abs(point) >= tolerances.FAR_BOUND * (1 - tolerances.CHECK)).any():
        return
    values = np.where(problem.used_columns(), point, 0.0)
    for names, bound in _reached(columns.names, values, columns.lower, columns.upper):
        side, call = ("upper", "setub") if bound > 0 else ("lower", "setlb")
        line = f"{_written(names[0])}.{call}(None)" if in_pyomo else ""
        yield _message(f"the {side} bound {bound:g} of {listing(names)}", line, len(names))

    # A row with one variable, whose coefficient is 1 or -1, is a bound too.
    single = np.flatnonzero(np.diff(rows.matrix.indptr) == 1)
    single = single[np.abs(rows.matrix.data[rows.matrix.indptr[single]]) == 1]
    if (stated := problem.expressions) is not None:
        single = single[~np.isin(single, stated.nonlinear_rows)]
    values = np.zeros(len(rows))
    values[single] = (rows.matrix @ point)[single]
    for names, bound in _reached(rows.names, values, rows.lower, rows.upper):
        i = rows.names.index(names[0])
        one_sided = np.isinf(rows.lower[i]) or np.isinf(rows.upper[i])
        line = f"{_written(names[0])}.deactivate()" if in_pyomo and one_sided else ""
        yield _message(f"the bound {bound:g} in {listing(names)}", line, len(names))


def _reached(
    names: tuple[str, ...], values: Floats, lower: Floats, upper: Floats
) -> Iterator[tuple[list[str], float]]:
    """For each component and side, the members that are at a far bound, and the first's bound."""
    bounds = np.where(values > 0, upper, lower)
    far = np.isfinite(bounds) & (np.abs(bounds) >= tolerances.FAR_BOUND) & (lower < upper)
    reached = np.abs(values - bounds) <= tolerances.CHECK * np.abs(bounds)
    groups: dict[tuple[str, bool], list[int]] = {}
    for j in np.flatnonzero(far & reached):
        if _is_round(abs(bounds[j])):
            groups.setdefault((_INDEX.sub("", names[j]), bounds[j] > 0), []).append(int(j))
    for group in groups.values():
        yield [names[j] for j in group], float(bounds[group[0]])


def _is_round(size: float) -> bool:
    """1e6, 2.5e7, 9999999 and 2**31 - 1 are. A bound such as 1,340,000 is taken for data."""
    whole = round(size)
    digits = (
        len(f"{n:.11e}".split("e")[0].replace(".", "").rstrip("0")) for n in (whole, whole + 1)
    )
    return min(digits) <= 2 or whole.bit_count() == 1 or (whole + 1).bit_count() == 1


def _written(name: str) -> str:
    plain = all(part.isidentifier() for part in re.sub(r"\[\d+(,\d+)*\]", "", name).split("."))
    return f"m.{name}" if plain else f"m.find_component({name!r})"


def _message(bound: str, line: str, count: int) -> str:
    remedy = f": `{line}`{', and so on' if count > 1 else ''}" if line else ""
    return (
        f"The solution sits on {bound}, which is read as a real limit. If it stands for infinity, "
        "the solution depends on an arbitrary number, and the problem may be unbounded or lack a "
        f"constraint. To find out, remove it{remedy}."
    )
