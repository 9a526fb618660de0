"""Write the single-level reformulation as an LP or MPS file, for another solver."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from bilevel_milp.engine import Context
from bilevel_milp.errors import OptionError, UnsupportedError
from bilevel_milp.features import require_two_levels
from bilevel_milp.formats import pairs
from bilevel_milp.formats.names import distinct, legal_names, portable_spelling
from bilevel_milp.modeling.to_pyomo import variables_of
from bilevel_milp.problem import Problem
from bilevel_milp.saving import require_writable, save
from bilevel_milp.solving.forms import Forms
from bilevel_milp.solving.reformulate import reformulate

_ONE = "ONE_VAR_CONSTANT"  # Pyomo's writers state a constant as the cost of this variable.


def export(problem: Problem, method: Any, path: Path) -> None:
    """The format follows the extension: `.lp` or `.mps`, with or without `.gz`."""
    suffix = pairs.stem_and_suffix(path)[1]
    if suffix not in pairs.MODEL_SUFFIXES:
        raise OptionError(f"'{path}' must end in .lp or .mps, which chooses the format.")
    require_writable(path)
    model = reformulate(problem := _restated(problem), method)
    model.name = portable_spelling(problem.name)
    with TemporaryDirectory() as folder:
        draft = Path(folder, f"model{suffix}")
        options = {"labeler": _labels(model, problem).__getitem__}
        model.write(str(draft), io_options=options, int_marker=suffix == ".mps")
        with draft.open(encoding="utf-8") as lines:
            save({path: _portable_lp(lines) if suffix == ".lp" else _portable_mps(lines)})


def _restated(stated: Problem) -> Problem:
    """The problem in arrays, with the columns that it needs besides named as multipliers are."""
    require_two_levels(stated, "A single-level reformulation")
    problem, _ = Forms(stated, context := Context()).for_methods(context)
    if problem.expressions:
        raise UnsupportedError(
            f"An LP or MPS file cannot hold {problem.expressions.term}. In Python, "
            "bilevel_milp.reformulate(model) gives a Pyomo model that has it."
        )
    if problem is stated:
        return problem
    added = (f"kkt.auxiliary[{name}]" for name in problem.columns.names[len(stated.columns) :])
    return replace(problem, columns=replace(problem.columns, names=(*stated.columns.names, *added)))


def exported_names(problem: Problem) -> list[str]:
    """The name that `export` gives each of the problem's variables."""
    return distinct(legal_names(problem.columns.names, portable_spelling), taken=[_ONE])


def is_added(name: str) -> bool:
    """Whether this is a variable that the reformulation added, such as a multiplier."""
    return name == _ONE or name.startswith("kkt.")


def _portable_lp(lines: Iterable[str]) -> Iterator[str]:
    """Pyomo writes a square as `x ^ 2`, and SCIP reads it only without the spaces."""
    return (line.replace(" ^ 2", "^2") for line in lines)


def _portable_mps(lines: Iterator[str]) -> Iterator[str]:
    """Drop what Pyomo writes and a reader refuses: a second SOS line (SCIP), a sense (GLPK)."""
    opened = False
    for line in lines:
        if line == "OBJSENSE\n":
            if (sense := next(lines)).strip() != "MIN":
                yield line + sense
        elif not (opened and line == "SOS\n"):
            yield _with_plain_infinity(line)
        opened |= line == "SOS\n"


def _with_plain_infinity(line: str) -> str:
    """Pyomo bounds an integer by 1e21 where it has no bound, and GLPK takes that literally."""
    if line.startswith((" LI BOUND ", " UI BOUND ")) and line.endswith("10E20\n"):
        return f" {'MI' if line[1] == 'L' else 'PL'} BOUND {line.split()[2]}\n"
    return line


class _Labels(ComponentMap):
    def __getitem__(self, component: Any) -> str:
        return super().__getitem__(component) if component in self else _ONE


def _labels(model: Any, problem: Problem) -> ComponentMap:
    own = exported_names(problem)
    labels = _Labels(zip(variables_of(model, problem), own, strict=True))
    kinds = (pyo.Var, pyo.Constraint, pyo.SOSConstraint, pyo.Objective)
    rest = [each for each in model.component_data_objects(kinds, active=True) if each not in labels]
    names = [portable_spelling(_plain_name(each, model.kkt)) for each in rest]
    labels.update(zip(rest, distinct(names, taken=[_ONE, *own]), strict=True))
    return labels


def _plain_name(component: Any, kkt: Any) -> str:
    """The problem's own rows go by their own names, and no index gets Pyomo's quotes."""
    parent, index = component.parent_component(), component.index()
    if index is None:
        return parent.name
    return f"{parent.name}[{index}]" if component.parent_block() is kkt else str(index)
