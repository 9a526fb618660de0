"""SCIP in threads, and what it writes."""

import os
import threading

import bilevel_milp as bm
from bilevel_milp.engine.scip_output import filtered, forward
from bilevel_milp.engine.scip_threads import on_lasting_thread
from tests.nonlinear.small import model, needs_scip


def test_only_the_solvers_lines_are_held_back(capfd):
    with filtered():
        os.write(2, b"mine\n[solve.c:12] ERROR: trouble\nCannot set feasibility tolerance to ")
        with filtered():
            forward()
        os.write(2, b"small value 1e-12 without GMP - using 1e-10.\n\r50%")
    os.write(2, b" after")
    assert capfd.readouterr().err == "mine\n\r50% after"


@needs_scip
def test_scip_is_silent_where_soplex_complains(capfd):
    m = model("(x - 1)**2 + y*w", "(y - x)**4 + (w - y)**4 + w**4", x=(0, 3), y=(0, 9), w=(0, 9))
    options = {"numerics/feastol": 1e-11, "limits/totalnodes": 5}
    bm.solve(m, solver_options=options, progress=False)
    assert capfd.readouterr() == ("", "")
    bm.solve(m, solver_options=options, progress=False, tee=True)
    assert "SCIP Status" in capfd.readouterr().out


def test_short_lived_threads_share_a_lasting_one():
    seen = []
    for _ in range(70):
        thread = threading.Thread(
            target=on_lasting_thread, args=[lambda: seen.append(threading.current_thread())]
        )
        thread.start()
        thread.join()
    assert len(seen) == 70 and len(set(seen)) == 1 and seen[0].is_alive()


@needs_scip
def test_solves_in_threads_at_once(capfd):
    """The response is log(x), so the leader takes x equal to its gain."""
    models = [model(f"x - {g}*y", "exp(y) - x*y", x=(1, 9), y=(-5, 5)) for g in (2, 3, 4, 5)]
    threads = [threading.Thread(target=bm.solve, args=[m]) for m in models]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert [round(m.x.value) for m in models] == [2, 3, 4, 5]
    os.write(2, b"restored")
    assert capfd.readouterr() == ("", "restored")
