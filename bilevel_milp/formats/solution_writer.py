"""A result as JSON or CSV. docs/files.md gives both layouts; fields are only ever added."""

import csv
import io
import json
import math
from pathlib import Path
from typing import Any

import pandas as pd

from bilevel_milp.errors import OptionError
from bilevel_milp.formats.csv_text import as_text
from bilevel_milp.result import Check, Result
from bilevel_milp.saving import require_writable, save

FORMAT, VERSION = "bilevel-milp solution", 1
HISTORY = {"seconds": float, "objective": float, "bound": float}
BIG_M = {
    f"{side}{suffix}": kind
    for suffix, kind in (("", float), ("_source", str), ("_binds", bool))
    for side in ("primal", "dual")
}


def write_solution(result: Result, path: Path) -> None:
    require_solution_path(path)
    as_json = path.suffix.lower() == ".json"
    save({path: [json_text(result_fields(result)) if as_json else _csv_text(result)]})


def require_solution_path(path: Path) -> None:
    if path.suffix.lower() not in (".json", ".csv"):
        raise OptionError(f"'{path}' must end in .json or .csv, which chooses the format.")
    require_writable(path)


def json_text(fields: dict[str, Any]) -> str:
    return json.dumps(fields, indent=2, allow_nan=False) + "\n"


def result_fields(result: Result) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        "status": str(result.status),
        "termination": str(result.termination),
        "message": result.message,
        "objective": finite(result.objective),
        "bound": finite(result.bound),
        "gap": finite(result.gap),
        "method": result.method,
        "seconds": float(result.seconds),
        "nodes": int(result.nodes),
        "variables": _by_name(result.variables["value"]),
        "levels": result.variables["level"].fillna("").to_dict(),
        "follower_objectives": _by_name(result.follower_objectives),
        "duals": _by_name(result.constraints["dual"]),
        "check": None if result.check is None else check_fields(result.check),
        "warnings": list(result.warnings),
        "response": result.response,
        "binaries": None if result.binaries is None else int(result.binaries),
        "sos_sets": None if result.sos_sets is None else int(result.sos_sets),
        "infinite": _infinite(result),
        "followers": result.follower_objectives.index.tolist(),
        "constraint_levels": result.constraints["level"].to_dict(),
        "slacks": {name: _spelled(v) for name, v in result.constraints["slack"].dropna().items()},
        "history": _columns(result.history),
        "big_m": None if result.big_m is None else _columns(result.big_m.reset_index()),
        "versions": result.versions or {},
        "constants": {name: _spelled(v) for name, v in (result._constants or {}).items()},
    } | ({} if result.epsilon is None else {"epsilon": result.epsilon})


def _infinite(result: Result) -> dict[str, Any]:
    """The signs of the numbers that are null because they are infinite."""
    numbers = {"bound": result.bound}
    for name in ("follower_gap", "best_case", "worst_case"):
        numbers[name] = getattr(result.check, name, None) or 0.0
    return {name: _spelled(value) for name, value in numbers.items() if math.isinf(value)}


def _spelled(value: Any) -> Any:
    """An infinite number as "inf" or "-inf", and NaN as None."""
    if not isinstance(value, float):
        return value
    return str(float(value)) if math.isinf(value) else finite(value)


def _columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    return {name: [_spelled(value) for value in table[name].tolist()] for name in table}


def check_fields(check: Check) -> dict[str, Any]:
    fields: dict[str, Any] = {"message": check.message}
    for name in ("feasible", "unique_response", "unique_duals", "coupling_safe"):
        fields[name] = None if (flag := getattr(check, name)) is None else bool(flag)
    for name in ("follower_gap", "best_case", "worst_case"):
        value = getattr(check, name)
        fields[name] = finite(value)
        fields[f"{name}_unbounded"] = None if value is None else math.isinf(value)
    fields["alternative"] = None if check.alternative is None else _by_name(check.alternative)
    return fields


def finite(value: float | None) -> float | None:
    """JSON has no infinity and no NaN, so those become null."""
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None


def _by_name(values: pd.Series) -> dict[str, float | None]:
    return {str(name): finite(value) for name, value in values.dropna().items()}


def _csv_text(result: Result) -> str:
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(["name", "level", "value"])
    for name, level, value in result.variables[["level", "value"]].itertuples():
        table.writerow([as_text(name), as_text(level), finite(value)])
    return text.getvalue()
