"""Solve problems by several methods, and tabulate the results."""

import csv
import os
import stat
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import pandas as pd

from bilevel_milp.cli.inputs import require_not_input
from bilevel_milp.cli.loading import load
from bilevel_milp.cli.terminal import INTERRUPTED, chatter_to_stderr, model_warnings_held
from bilevel_milp.formats.csv_text import as_text
from bilevel_milp.methods import BigM
from bilevel_milp.solving.registry import resolve
from bilevel_milp.solving.warning import Snapshot
from bilevel_milp.studies.compare import COLUMNS, compare
from bilevel_milp.studies.trial import distinct, snapshot

_SHOWN = ["model", "method", "status", "objective", "bound", "loss", "seconds", "nodes"]


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    several: dict[str, Any] = {"action": "extend", "nargs": "+", "default": []}
    add("files", nargs="+", metavar="FILE", help="a .py file, or an MPS file beside its AUX file")
    add("--method", metavar="NAME", help="methods by name; bigm and sos1 by default", **several)
    add("--big-m", type=float, metavar="M", help="also big-M with each constant", **several)
    add("--relax", action="store_true", help="drop all integrality, at both levels")
    add("--time-limit", type=float, metavar="SECONDS", help="for each solve")
    add("--jobs", type=int, default=1, metavar="N", help="solve in this many processes")
    add("--csv", type=Path, metavar="OUT", help="write each row to this file as it finishes")


def run(arguments: Namespace) -> int:
    names = arguments.method or (["sos1"] if arguments.big_m else ["bigm", "sos1"])
    methods = [*map(resolve, names), *map(BigM, arguments.big_m)]
    paths = [Path(file) for file in arguments.files]
    models = {
        name: _model(path, arguments.relax) for name, path in zip(_names(paths), paths, strict=True)
    }
    out = arguments.csv
    for file in arguments.files if out else ():
        require_not_input(out, file)

    with ExitStack() as stack:
        sheet = out and _Sheet(stack.enter_context(out.open("a", newline="", encoding="utf-8")))
        with chatter_to_stderr(), model_warnings_held():
            options = {"time_limit": arguments.time_limit, "jobs": arguments.jobs}
            table = compare(models, methods, on_result=sheet.add if sheet else None, **options)
        if sheet:
            sheet.finish(table)
    if len(table):
        shown = table[_SHOWN].astype({"nodes": float}).round({"seconds": 3})
        print(shown.to_string(index=False, na_rep="-", float_format="{:.10g}".format))
    for row in table[table["termination"].isin(["refused", "failed"])].itertuples():
        print(f"\n{row.model}, {row.method}: {row.message}")
    for text in table.attrs["warnings"]:
        print(f"\nWarning: {text}")
    return INTERRUPTED if len(table) < len(models) * len(methods) else 0


def _model(path: Path, relax: bool) -> Any:
    model = load(path)
    if relax and isinstance(taken := snapshot(model), Snapshot):
        return replace(taken, model=taken.model.relaxed())
    return model


def _names(paths: Sequence[Path]) -> list[str]:
    """Each file's stem, or its whole path where two have the same."""
    stems = [Path(path.name.removesuffix(".gz")).stem for path in paths]
    pairs = zip(stems, paths, strict=True)
    return distinct(stem if stems.count(stem) == 1 else str(path) for stem, path in pairs)


class _Sheet:
    """A CSV file that keeps what it held until there is a row to replace it."""

    def __init__(self, file: IO[str]) -> None:
        self._file, self._writer, self._started = file, csv.writer(file), False
        self._can_restart = stat.S_ISREG(os.fstat(file.fileno()).st_mode)

    def add(self, row: Iterable[Any]) -> None:
        if not self._started:
            self._start()
        cells = (as_text(c) if isinstance(c, str) else "" if pd.isna(c) else c for c in row)
        self._writer.writerow(cells)
        self._file.flush()

    def finish(self, table: pd.DataFrame) -> None:
        """Write the rows again, now in order and with their losses."""
        if self._can_restart or not self._started:
            self._start()
            for row in table.itertuples(index=False):
                self.add(row)

    def _start(self) -> None:
        if self._can_restart:
            self._file.truncate(0)
        self._started = True
        self._writer.writerow(COLUMNS)
