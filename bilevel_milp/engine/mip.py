"""One run of HiGHS's MIP solver."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

from bilevel_milp import tolerances
from bilevel_milp.engine.highs import Highs, Verdict, borrowed_threads
from bilevel_milp.engine.monitor import Monitor
from bilevel_milp.engine.program import Program
from bilevel_milp.problem import Floats
from bilevel_milp.result import Termination

_WATCHED = 5000  # Coefficients.
_GRACE = 0.25  # Seconds.

LIGHT = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
"""On small programs these would take most of the time."""


@dataclass(frozen=True, eq=False)
class Answer:
    """What another solver said of a scaled program. Its point has not been verified."""

    verdict: Verdict
    point: Floats | None = None
    bound: float = -math.inf

    def termination(self, monitor: Monitor) -> Termination:
        if self.verdict is Verdict.STOPPED:
            return monitor.reason() if monitor.seconds_left() < 0.05 else Termination.SOLVER_LIMIT
        failed = self.verdict is Verdict.FAILED
        return Termination.NUMERICAL_TROUBLE if failed else Termination.COMPLETED


def solve_mip(
    program: Program,
    monitor: Monitor,
    objective_unit: float,
    on_point: Callable[[Floats], None] = lambda point: None,
    on_bound: Callable[[float], None] = lambda bound: None,
    start: Floats | None = None,
    cutoff: float = math.inf,
    light: bool = False,
) -> Answer:
    """Solve a scaled program, within half the monitor's gap so that polishing has room.

    Points above `cutoff` are not sought. `light` leaves out the costly heuristics and restarts.
    """
    if monitor.must_stop():
        return Answer(Verdict.STOPPED)
    settings, nodes_before = monitor.settings, monitor.nodes
    options = {
        "mip_rel_gap": settings.rel_gap / 2,
        "mip_abs_gap": settings.abs_gap / 2 / objective_unit,
        "mip_feasibility_tolerance": tolerances.MIP_FEASIBILITY,
        "threads": int(settings.threads),
        "objective_bound": cutoff,
        **(LIGHT if light else {}),
        **monitor.highs_options,
    }

    abandoned = threading.Event()

    def should_stop(nodes: int, bound: float) -> bool:
        if not abandoned.is_set():
            monitor.nodes = nodes_before + max(nodes, 0)
            on_bound(bound)
            monitor.prove(-math.inf)  # Keeps the display moving.
        return monitor.must_stop()

    highs = Highs(program, options, integer=True)
    highs.watch(lambda point: None if abandoned.is_set() else on_point(point), should_stop)
    if start is not None:
        highs.suggest(start)
    verdict = _run(highs, monitor, watched=program.matrix.nnz > _WATCHED)
    if verdict is None:
        abandoned.set()
        return Answer(Verdict.STOPPED)
    monitor.nodes = nodes_before + max(highs.info("mip_node_count"), 0)

    bound = -math.inf
    if verdict in (Verdict.INFEASIBLE, Verdict.CUT_OFF):
        bound = math.inf
    elif not program.integer.any():  # HiGHS solved it as an LP.
        bound = highs.objective if verdict is Verdict.OPTIMAL else bound
    elif verdict in (Verdict.OPTIMAL, Verdict.STOPPED):
        bound = highs.info("mip_dual_bound")
    has_point = verdict is Verdict.OPTIMAL or highs.has_point()
    return Answer(
        verdict, highs.values()[: program.width] if has_point else None, min(bound, cutoff)
    )


def _run(highs: Highs, monitor: Monitor, watched: bool) -> Verdict | None:
    """On a large model HiGHS may look at neither clock nor callback for seconds. So it runs in a
    thread, and is left to end by itself (None) if it does not stop when it should."""
    if not watched:
        return highs.run(monitor.seconds_left())
    pool = ThreadPoolExecutor(1)
    running = pool.submit(borrowed_threads()(highs.run), monitor.seconds_left())
    pool.shutdown(wait=False)
    while not (wait([running], 0.05).done or monitor.must_stop()):
        pass
    return running.result() if wait([running], _GRACE).done else None
