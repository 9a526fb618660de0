"""`write`: a problem becomes a free-format MPS file and an AUX file in the by-name form."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_milp.errors import UnsupportedError, listing
from bilevel_milp.features import require_two_levels
from bilevel_milp.formats import pairs
from bilevel_milp.formats.mps_writer import mps_lines
from bilevel_milp.formats.names import legal_names, mps_spelling
from bilevel_milp.formats.remarks import remarks
from bilevel_milp.formats.single_level import SingleLevel
from bilevel_milp.modeling.from_pyomo import Reading
from bilevel_milp.problem import LEADER, Problem
from bilevel_milp.saving import save


def write(model: Any, path: str | PathLike[str]) -> tuple[Path, Path]:
    """Write a Pyomo model or a `Problem` as MPS + AUX, and return the two paths.

    `path` is either file's, or their common stem; `.mps.gz` packs the MPS file. Both files are
    written or neither is. Raises `UnsupportedError` for what the format cannot hold.
    """
    problem = model if isinstance(model, Problem) else _problem_of(model)
    _require_linear_with_one_follower(problem)
    mps, aux = written_paths(path)
    title = " ".join(map(mps_spelling, problem.name.split())) or "problem"
    whole = SingleLevel(title, problem.columns, problem.rows, problem.leader).respelt(mps_spelling)
    save(
        {
            mps: mps_lines(whole, comments=remarks(problem, whole.columns.names)),
            aux: _aux_lines(problem, whole, mps.name),
        }
    )
    return mps, aux


def written_names(problem: Problem) -> list[str]:
    """The name that `write` gives each variable."""
    return legal_names(problem.columns.names, mps_spelling)


def written_paths(given: str | PathLike[str]) -> tuple[Path, Path]:
    """The MPS file and the AUX file that `write` makes for this path."""
    stem, suffix = pairs.stem_and_suffix(path := pairs.given_path(given))
    if suffix == ".lp":
        raise UnsupportedError(f"'{path.name}': the model is written as MPS. End the name in .mps.")
    if suffix == ".mps":
        return path, path.with_name(f"{stem}.aux")
    if suffix in pairs.AUX_SUFFIXES:
        return path.with_name(f"{stem}.mps"), path
    if path.is_dir():
        raise IsADirectoryError(f"'{path}' is a folder. Add a name for the files.")
    return path.with_name(f"{path.name}.mps"), path.with_name(f"{path.name}.aux")


def _problem_of(model: Any) -> Problem:
    """Further levels are refused first, as no linearising would help with them."""
    try:
        return Problem.from_pyomo(model)
    except UnsupportedError:
        _require_two_levels(Reading(model).binding.problem)
        raise


def _require_two_levels(problem: Problem) -> None:
    require_two_levels(problem, "MPS + AUX", "Keep it as a Pyomo model.")


def _require_linear_with_one_follower(problem: Problem) -> None:
    _require_two_levels(problem)
    if len(problem.followers) > 1:
        names = listing(follower.name for follower in problem.followers)
        raise UnsupportedError(
            f"MPS + AUX holds one follower, and this problem has {names}. Keep it as a Pyomo model."
        )
    if names := listing(problem.columns.names[j] for j in problem.duals.columns):
        raise UnsupportedError(f"MPS + AUX cannot hold the Dual {names}. Keep it as a Pyomo model.")
    for objective in (problem.leader, *problem.followers):
        if objective.hessian is not None:
            raise UnsupportedError(
                f"The objective of '{objective.name}' is quadratic, and MPS + AUX holds linear "
                "ones only. Keep the problem as a Pyomo model."
            )


def _aux_lines(problem: Problem, whole: SingleLevel, mps_name: str) -> Iterator[str]:
    columns = np.flatnonzero(problem.columns.owner != LEADER).tolist()
    rows = np.flatnonzero(problem.rows.owner != LEADER).tolist()
    cost = (problem.followers[0].cost + 0.0).tolist()
    yield f"@NUMVARS\n{len(columns)}\n@NUMCONSTRS\n{len(rows)}\n@VARSBEGIN\n"
    yield from (f"{whole.columns.names[j]} {cost[j]!r}\n" for j in columns)
    yield "@VARSEND\n@CONSTRSBEGIN\n"
    yield from (f"{whole.rows.names[i]}\n" for i in rows)
    yield f"@CONSTRSEND\n@NAME\n{whole.name}\n"
    yield f"@MPS\n{' '.join(map(mps_spelling, mps_name.split()))}\n"
