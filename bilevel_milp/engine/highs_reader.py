"""HiGHS's parser for MPS and LP text. It translates, and decides nothing."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import highspy
import numpy as np
from scipy import sparse

from bilevel_milp import tolerances
from bilevel_milp.engine.program import Program
from bilevel_milp.problem import Mask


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
