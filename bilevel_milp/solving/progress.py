"""What a person sees and can do while waiting: a bar or a log, and Ctrl-C."""

import math
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bilevel_milp.engine import Context
from bilevel_milp.result import relative_gap

BAR_DELAY = 2.0
"""Seconds before a bar appears."""


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def wants_bar(progress: bool | None) -> bool:
    """As asked, or else when someone is watching."""
    if progress is not None:
        return progress
    return in_notebook() or all(s is not None and s.isatty() for s in (sys.stdout, sys.stderr))


def new_bar(**options: Any) -> Any:
    """A tqdm bar that suits the terminal or the notebook, and that vanishes when closed."""
    if in_notebook():
        from bilevel_milp.solving.notebook_bar import NotebookBar

        return NotebookBar(**options)
    from tqdm import tqdm

    return tqdm(leave=False, **options)


class Display:
    """A context's listener: prints a log with `tee`, and otherwise draws a bar on long solves."""

    def __init__(self, tee: bool, progress: bool | None) -> None:
        self._sign = 1.0
        self._tee, self._wants_bar = tee, not tee and wants_bar(progress)
        self._bar: Any = None
        self._last_line: tuple[float, float] | None = None

    def __call__(self, context: Context) -> None:
        if self._tee:
            self._log(context)
        elif self._wants_bar and context.seconds() >= BAR_DELAY:
            self._draw(context)

    @contextmanager
    def showing(self, context: Context, sign: float) -> Iterator[None]:
        """While a method runs. `sign` turns minimised values into the model's sense."""
        self._sign = sign
        try:
            with _interruptible(context):
                yield
        finally:
            if self._tee:
                self._log(context, last=True)
            if self._bar is not None:
                self._bar.close()

    def _figures(self, context: Context) -> tuple[str, str, str]:
        objective, bound = context.objective, min(context.bound, context.objective)
        if not math.isfinite(objective):
            return "-", f"{self._sign * bound:.8g}", "-"
        gap = relative_gap(objective, bound)
        return f"{self._sign * objective + 0:.8g}", f"{self._sign * bound + 0:.8g}", f"{gap:.2%}"

    def _log(self, context: Context, last: bool = False) -> None:
        """A line for each better point, and otherwise one a second."""
        line, seconds = "{:>9} {:>10} {:>16} {:>16} {:>9}".format, context.seconds()
        if self._last_line is None:
            print(line("seconds", "nodes", "incumbent", "bound", "gap"))
        elif not last and context.objective == self._last_line[1] and seconds < self._last_line[0]:
            return
        self._last_line = (seconds + 1, context.objective)
        print(line(f"{seconds:.2f}", context.nodes, *self._figures(context)), flush=True)

    def _draw(self, context: Context) -> None:
        limit, seconds = context.settings.time_limit, context.seconds()
        total = limit if limit is not None and math.isfinite(limit) else None
        text = "{:.0f} s: incumbent {}, bound {}, gap {}, {:,} nodes".format(
            seconds, *self._figures(context), context.nodes
        )
        if self._bar is None:
            self._bar = new_bar(total=total, bar_format="{desc} |{bar}|" if total else "{desc}")
        self._bar.n = min(seconds, total or 0)
        self._bar.set_description_str(text)


@contextmanager
def _interruptible(context: Context) -> Iterator[None]:
    """Let the first Ctrl-C stop the method in good order. A second one raises as usual."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def stop(*_: Any) -> None:
        context.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
