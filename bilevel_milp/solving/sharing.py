"""Which methods take `executor` and `checkpoint`, and what to say where they did little."""

import logging
from concurrent.futures import Executor
from typing import Any

from bilevel_milp.engine import Context
from bilevel_milp.errors import OptionError, UnsupportedError
from bilevel_milp.methods import Method
from bilevel_milp.search.executors import as_executor
from bilevel_milp.solving.registry import METHODS, Auto

_NOTICED_SECONDS = 5.0  # In a shorter solve, workers may not have started.


def require_shared_tree(method: Method, argument: str) -> None:
    """With "auto" any model is taken, and a warning says if its method has no tree."""
    if method != Auto() and not (method.on_shared_tree and method.on_highs):
        able = ", ".join(repr(name) for name, each in METHODS.items() if each.on_shared_tree)
        verb = "be spread over workers" if argument == "executor" else "resume from a file"
        raise UnsupportedError(
            f"Method '{method.label}' cannot {verb}, as it does not search the shared tree. "
            f"Leave out `{argument}`, or use 'auto' or one of {able}."
        )


def open_executor(given: Any) -> Executor:
    """A closed Dask client would pass for one whose workers have yet to start."""
    executor = as_executor(given)
    if getattr(getattr(executor, "_client", None), "status", None) == "closed":
        raise OptionError(
            "executor must be a Dask Client that is open, and this one is closed. Solve inside "
            "its `with` block, or make a new one."
        )
    return executor


def warn_of_no_tree(method: Method, context: Context) -> None:
    """Say at once, and not only hours later, that "auto" has taken a method without the tree."""
    if not (method.on_shared_tree and method.on_highs):
        lacks = ["leaves the executor's workers idle"] * (context.executor is not None)
        lacks += ["saves only its point and its bound"] * (context.ledger is not None)
        note = f"Method '{method.label}' is not on the shared tree, so it {' and '.join(lacks)}."
        if lacks and note not in context.notes:
            context.notes.append(note)
            logging.getLogger(__name__).warning(note)


def note_idle_executor(context: Context) -> None:
    if context.executor is not None and not context.tasks and context.seconds() > _NOTICED_SECONDS:
        context.notes.append("No worker of the executor had any part in this solve.")
