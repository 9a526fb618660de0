"""Remember what was worked out about a `Problem`, for as long as the problem lives."""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

K = TypeVar("K")
T = TypeVar("T")
P = ParamSpec("P")


def once_per_problem(function: Callable[Concatenate[K, P], T]) -> Callable[Concatenate[K, P], T]:
    """The value must not hold the problem, nor depend on any further argument."""
    known: WeakKeyDictionary[K, T] = WeakKeyDictionary()

    @wraps(function)
    def remembered(problem: K, /, *args: P.args, **kwargs: P.kwargs) -> T:
        if problem not in known:
            known[problem] = function(problem, *args, **kwargs)
        return known[problem]

    return remembered
