"""Remember what was worked out about a `Problem`, for as long as the problem lives."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

from bilevel_milp.problem import Problem

T = TypeVar("T")
P = ParamSpec("P")


def once_per_problem(
    function: Callable[Concatenate[Problem, P], T],
) -> Callable[Concatenate[Problem, P], T]:
    """The value must not hold the problem, nor depend on any further argument."""
    known: WeakKeyDictionary[Problem, T] = WeakKeyDictionary()

    @wraps(function)
    def remembered(problem: Problem, /, *args: P.args, **kwargs: P.kwargs) -> T:
        if problem not in known:
            known[problem] = function(problem, *args, **kwargs)
        return known[problem]

    return remembered
