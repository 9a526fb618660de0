"""What the searches of one solve would need to go on later. A checkpoint is a ledger in a file.

Each entry is under the fingerprint of the very problem that it speaks of. So a search never meets
the nodes of another, however the reductions and the choice of a method fall in a later run.
"""

from collections.abc import Callable, Mapping
from typing import Any

from bilevel_milp.engine import Context
from bilevel_milp.search.plain import fingerprint


class Ledger:
    """Its entries are plain data, and any thread may ask for them.

    Attributes:
        saved: The entries of an earlier run.
        resumed: For each search so far, whether it first went on from one of those.
    """

    def __init__(self, entries: Mapping[str, Any] | None = None) -> None:
        self.saved = dict(entries or {})
        self._live: dict[str, Callable[[], Any]] = {}
        self.resumed: dict[str, bool] = {}

    def keep(self, key: str, entry: Callable[[], Any]) -> None:
        """From now on, `entry` says what is under this key."""
        self._live[key] = entry

    def get(self, key: str) -> Any:
        """The entry, or None."""
        return self._live[key]() if key in self._live else self.saved.get(key)

    @property
    def had_nodes(self) -> bool:
        """Whether an earlier run had begun a tree, or a system's parts."""
        return any(key.startswith(("tree", "parts")) for key in self.saved)

    def entries(self) -> dict[str, Any]:
        """The latest is asked first, so that no tree was pruned by a point that is missing."""
        return self.saved | {key: entry() for key, entry in reversed(self._live.copy().items())}


def keep_incumbent(context: Context, problem: Any) -> bool:
    """Give the context the best point that this problem had, and keep its later ones.

    Says whether an earlier run had come as far as this problem.
    """
    if (ledger := context.ledger) is None:
        return False
    saved = ledger.get(key := f"point {fingerprint(problem)}")
    if saved is not None and saved[0] is not None:
        context.recall(*saved)
    ledger.keep(key, context.best)
    return saved is not None
