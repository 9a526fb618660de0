"""`verify`: read the model, and hand it to the checker."""

from os import PathLike
from typing import Any

from bilevel_milp.engine import Settings
from bilevel_milp.errors import OptionError
from bilevel_milp.modeling.from_pyomo import Reading
from bilevel_milp.replay.certificate import Verification, replay


def verify(
    model: Any, path: str | PathLike[str], *, rel_gap: float = 1e-6, abs_gap: float = 1e-9
) -> Verification:
    """Check a certificate against a model, in exact arithmetic and without any solver.

    A file that is damaged, of another model or no certificate at all is not valid. Only a file
    that cannot be opened, or a model that cannot be read, raises an error.

    Args:
        model: A Pyomo model with a `Follower`, or a `Problem`. It is not changed.
        path: What `solve(model, certificate=path)` wrote.
        rel_gap: A point within this share of its objective from the bound is called optimal. The
            file has no say in that.
        abs_gap: So is a point within this amount of the bound.
    """
    Settings(rel_gap=rel_gap, abs_gap=abs_gap)  # It refuses gaps that make no sense.
    if not isinstance(path, str | PathLike):
        raise OptionError(f"path must be that of a certificate; it is {path!r}.")
    return replay(Reading(model).binding.problem, path, (rel_gap, abs_gap))
