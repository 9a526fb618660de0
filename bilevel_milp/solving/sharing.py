"""Which methods take `executor` and `checkpoint`, and what to say where they did little."""

from bilevel_milp.engine import Context
from bilevel_milp.errors import UnsupportedError
from bilevel_milp.methods import Method
from bilevel_milp.solving.registry import METHODS, Auto

_NOTICED_SECONDS = 5.0  # In a shorter solve, workers may not have started.


def require_shared_tree(method: Method, argument: str) -> None:
    """With "auto" any model is taken, and the message says if it had no tree."""
    if method != Auto() and not (method.on_shared_tree and method.on_highs):
        able = ", ".join(repr(name) for name, each in METHODS.items() if each.on_shared_tree)
        verb = "be spread over workers" if argument == "executor" else "resume from a file"
        raise UnsupportedError(
            f"Method '{method.label}' cannot {verb}, as it does not search the shared tree. "
            f"Leave out `{argument}`, or use 'auto' or one of {able}."
        )


def note_idle_executor(label: str, context: Context) -> None:
    if context.executor is not None and not context.tasks and context.seconds() > _NOTICED_SECONDS:
        context.notes.append(
            f"All of the solve ran in this process: '{label}' had no tree to hand out, or no "
            "worker of the executor answered."
        )
