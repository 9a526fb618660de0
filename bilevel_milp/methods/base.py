"""What a method is: a frozen options object that declares what it accepts, and runs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Set as AbstractSet
from dataclasses import dataclass, fields
from enum import Enum
from typing import ClassVar

import numpy as np
import pandas as pd

from bilevel_milp.convexity import concave_directions
from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.errors import listing
from bilevel_milp.memo import once_per_problem
from bilevel_milp.problem import LEADER, Objective, Problem
from bilevel_milp.reformulation.relaxation import own_hessian, own_part
from bilevel_milp.result import Termination


class Feature(Enum):
    """What a problem may have beyond one continuous linear follower under a linear leader."""

    INTEGER_LEADER = "integer variables of the leader"
    INTEGER_FOLLOWER = "integer variables of a follower"
    QUADRATIC_LEADER = "a quadratic objective of the leader"
    QUADRATIC_FOLLOWER = "a quadratic objective of a follower"
    NONCONVEX_FOLLOWER = "a follower that is not convex in its own variables"
    DUALS = "multipliers of a follower as variables"
    SEVERAL_FOLLOWERS = "several followers"


KKT_FEATURES = frozenset(Feature) - {Feature.INTEGER_FOLLOWER, Feature.NONCONVEX_FOLLOWER}
"""Those under which the KKT conditions are exactly the followers' optimality."""


@once_per_problem
def features(problem: Problem) -> dict[Feature, str]:
    """The problem's features, each with the components that bring it."""
    columns, followers = problem.columns, problem.followers
    leads = columns.owner == LEADER
    holders = {
        Feature.INTEGER_LEADER: [columns.names[j] for j in np.flatnonzero(columns.integer & leads)],
        Feature.INTEGER_FOLLOWER: [
            columns.names[j] for j in np.flatnonzero(columns.integer & ~leads)
        ],
        Feature.QUADRATIC_LEADER: _products(problem, problem.leader),
        Feature.QUADRATIC_FOLLOWER: [term for f in followers for term in _products(problem, f)],
        Feature.NONCONVEX_FOLLOWER: _concave(problem),
        Feature.DUALS: [columns.names[j] for j in problem.duals.columns],
        Feature.SEVERAL_FOLLOWERS: [f.name for f in followers] if len(followers) > 1 else [],
    }
    return {feature: listing(names) for feature, names in holders.items() if names}


def _products(problem: Problem, objective: Objective) -> list[str]:
    if objective.hessian is None:
        return []
    names, (rows, columns) = problem.columns.names, objective.hessian.nonzero()
    pairs = zip(rows.tolist(), columns.tolist(), strict=True)
    return [f"{names[i]}*{names[j]} in {objective.name}" for i, j in pairs if i <= j]


def _concave(problem: Problem) -> list[str]:
    if not (hessian := own_hessian(problem)).nnz:
        return []
    names, owner = problem.columns.names, problem.columns.owner
    directions = concave_directions(own_part(problem, hessian, owner))
    columns = (columns[np.abs(direction).argmax()] for columns, direction in directions)
    return [f"{names[j]} in {problem.followers[owner[j]].name}" for j in columns]


def beyond(problem: Problem, accepted: AbstractSet[Feature]) -> dict[Feature, str]:
    """The problem's features that are not among those `accepted`."""
    return {key: names for key, names in features(problem).items() if key not in accepted}


def described(found: dict[Feature, str]) -> str:
    """Features in words, each with its components, for a refusal."""
    return " or ".join(f"{key.value} ({names})" for key, names in found.items())


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a run ended. Its points and its bound went to the monitor."""

    termination: Termination
    note: str = ""
    binaries: int = 0
    sos_sets: int = 0
    big_m: pd.DataFrame | None = None


@dataclass(frozen=True)
class Method(ABC):
    """Subclass this, as a frozen dataclass, and pass an instance to `solve`."""

    name: ClassVar[str]
    accepts: ClassVar[frozenset[Feature]] = frozenset()
    source: ClassVar[str] = ""
    """Where the method was published."""
    exact: ClassVar[bool] = False
    """Whether it proves optimality, given the time."""

    @abstractmethod
    def run(self, problem: Problem, monitor: Monitor) -> Outcome:
        """Offer points to the monitor and prove bounds to it, until done or it says to stop.

        A point starts with the problem's columns. `solve` checks it and words the status.
        """

    def refusal(self, problem: Problem) -> str | None:
        """What this method cannot take in the problem, or None."""
        return described(beyond(problem, self.accepts)) or None

    @property
    def label(self) -> str:
        """The name, with the options that differ from their defaults."""
        chosen = ((f.name, getattr(self, f.name), f.default) for f in fields(self))
        options = [
            f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
            for name, value, default in chosen
            if value != default
        ]
        return f"{self.name}({', '.join(options)})" if options else self.name

    @property
    def on_highs(self) -> bool:
        """Whether `solver_options` are HiGHS's."""
        return getattr(self, "solver", "highs") == "highs"
