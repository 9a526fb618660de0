"""What a method is: a frozen options object that declares what it accepts, and runs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import ClassVar

import numpy as np
import pandas as pd

from bilevel_milp.checks.point import Checked
from bilevel_milp.engine import Context
from bilevel_milp.features import Feature, beyond, described
from bilevel_milp.problem import Problem
from bilevel_milp.result import Termination


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a run ended. Its points and its bound went to the context."""

    termination: Termination
    note: str = ""
    binaries: int = 0
    sos_sets: int = 0
    big_m: pd.DataFrame | None = None
    checked: Checked | None = None
    """Internal. The best point, if the method has had to check it already."""
    rejection: str = ""
    """Internal. Why a better point did not pass."""
    epsilon: float | None = None
    """Internal. How far from optimal a response may be, if the method allows that."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "termination", Termination(self.termination))


@dataclass(frozen=True)
class Method(ABC):
    """Subclass this, as a frozen dataclass, and pass an instance to `solve`."""

    name: ClassVar[str]
    accepts: ClassVar[frozenset[Feature]] = frozenset()
    source: ClassVar[str] = ""
    """Where the method was published."""
    exact: ClassVar[bool] = False
    """Whether it proves optimality, given the time."""
    on_shared_tree: ClassVar[bool] = False
    """Internal. Whether it searches a `SharedTree`, and so takes `executor` and `checkpoint`."""

    @abstractmethod
    def run(self, problem: Problem, context: Context) -> Outcome:
        """Offer points to the context and prove bounds to it, until done or it says to stop.

        A point starts with the problem's columns. `solve` checks it and words the status.
        """

    def refusal(self, problem: Problem) -> str | None:
        """What this method cannot take in the problem, or None."""
        return described(beyond(problem, self.accepts)) or None

    def _is_promising(self, problem: Problem) -> bool:
        """Whether "auto" should take this method rather than a more general one, if it may."""
        return True

    @property
    def label(self) -> str:
        """The name, with the options that differ from their defaults."""
        chosen = ((f.name, getattr(self, f.name), f.default) for f in fields(self))
        options = [
            f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
            for name, value, default in chosen
            if np.any(value != default)
        ]
        return f"{self.name}({', '.join(options)})" if options else self.name

    @property
    def on_highs(self) -> bool:
        """Whether `solver_options` are HiGHS's."""
        return getattr(self, "solver", "highs") == "highs"
