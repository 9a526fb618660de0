"""Remember what was worked out about a `Problem`, for as long as the problem lives."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

from bilevel_milp.problem import Problem

T = TypeVar("T")


def once_per_problem(function: Callable[[Problem], T]) -> Callable[[Problem], T]:
    """A method looks at a problem to accept it, and again to run. The value must not hold it."""
    known: WeakKeyDictionary[Problem, T] = WeakKeyDictionary()

    @wraps(function)
    def remembered(problem: Problem) -> T:
        if problem not in known:
            known[problem] = function(problem)
        return known[problem]

    return remembered
