"""How fast: one solve's `convergence`, and a comparison's `performance_profile`."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bilevel_milp.errors import OptionError, listing
from bilevel_milp.plot import canvas
from bilevel_milp.result import Result, Status, Termination
from bilevel_milp.studies.compare import matches_best

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", "-.", ":")


def convergence(result: Result, ax: Axes | None = None) -> Axes:
    """Draw the incumbent and the bound of `result.history` against time."""
    if not isinstance(result, Result):
        raise OptionError(f"convergence takes what solve returns, not a {type(result).__name__}.")
    history = result.history.astype(float).replace([np.inf, -np.inf], np.nan)
    if history[["objective", "bound"]].isna().all(axis=None):
        raise OptionError(f"This {result.status} result has neither a point nor a bound to draw.")
    ax = canvas.axes(ax, height=3.6)
    seconds = [*history["seconds"], max(result.seconds, history["seconds"].max())]
    objective, bound = (history[name].to_numpy() for name in ("objective", "bound"))
    found = np.flatnonzero(np.isfinite(objective) & (np.diff(objective, prepend=np.nan) != 0))
    objective, bound = np.append(objective, objective[-1]), np.append(bound, bound[-1])

    entries = {}
    for name, values, style in (
        ("incumbent", objective, {"color": canvas.RED, "marker": "o", "ms": 4, "markevery": found}),
        ("bound", bound, {"color": canvas.BLUE, "ls": "--"}),
    ):
        if np.isfinite(values[-1]):
            (line,) = ax.step(seconds, values, where="post", label=name, **style)
            entries[f"{name}, finally {canvas.number(values[-1])}"] = line
    ax.fill_between(seconds, objective, bound, step="post", color=canvas.PALE, lw=0)
    ax.set(xlabel="seconds", ylabel="leader's objective", xlim=(0, None))
    ax.ticklabel_format(axis="y", useOffset=False)
    canvas.legend_below(ax, entries)
    return ax


def performance_profile(
    table: pd.DataFrame, ax: Axes | None = None, *, measure: str = "seconds", proved: bool = False
) -> Axes:
    """Draw Dolan and Moré's profile of a `compare` table.

    Each curve gives the share of the models that a method solved within a factor of the least
    `measure`. A solve counts if it has a proof, or if it ran to its end and matched the best
    objective, as a big-M with given constants can. With `proved`, only proofs count.
    """
    needed = ["model", "method", "status", measure]
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise OptionError("performance_profile takes a table from compare, with at least one row.")
    if missing := [name for name in needed if name not in table]:
        raise OptionError(f"The table has no column {listing(missing)}. Make it with compare.")
    if not pd.api.types.is_numeric_dtype(table[measure]):
        raise OptionError(f"measure must be a column of numbers, which {measure!r} is not.")
    if (twice := table[table.duplicated(["model", "method"])]).size:
        model, method = twice.iloc[0][["model", "method"]]
        raise OptionError(f"The table has two rows for '{model}' and '{method}'. Keep one.")

    table = table.reset_index(drop=True)
    solved = table["status"].isin([Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED])
    if not proved and {"termination", "loss", "objective"} <= set(table):
        solved |= (table["termination"] == Termination.COMPLETED) & matches_best(table)
    cost = table[measure].astype(float).where(solved)
    cost = cost.clip(lower=cost[cost > 0].min() if (cost > 0).any() else 1)  # Zero has no ratios.
    ratio = cost / cost.groupby(table["model"]).transform("min")
    end, count = 1.5 * np.nanmax([*ratio, 2]), table["model"].nunique()

    ax, entries = canvas.axes(ax, height=3.8), {}
    by_method = ratio.groupby(table["method"], sort=False)
    for (method, ratios), colour, dash in zip(by_method, cycle(canvas.COLOURS), cycle(_DASHES)):
        factors = np.unique([1.0, *ratios.dropna(), end])
        shares = [(ratios <= factor).sum() / count for factor in factors]
        label = canvas.plain(method)
        (line,) = ax.step(factors, shares, where="post", color=colour, ls=dash, lw=1.8, label=label)
        entries[f"{label} ({ratios.count()} of {count})"] = line
    ax.set(xscale="log", xlim=(1, end), ylim=(-0.02, 1.02), ylabel="share of models solved")
    ax.set_xlabel(f"{canvas.plain(measure)}, as a multiple of the best method's")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if end < 100 and f"{x:g}"[0] in "25" else "")
    ax.tick_params(axis="x", which="both", length=3.5, pad=3.5)
    ax.yaxis.set_major_formatter("{x:.0%}")
    ax.grid(color=canvas.PALE)
    canvas.legend_below(ax, entries)
    return ax
