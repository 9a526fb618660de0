"""Single-level optimisation on HiGHS and SCIP. Nothing here knows of leaders or followers."""

from bilevel_milp.engine.context import Context, Halt
from bilevel_milp.engine.highs import Verdict
from bilevel_milp.engine.lp import LinearSolver
from bilevel_milp.engine.program import Complementarity, Program, Slacks
from bilevel_milp.engine.reduction import Reduced, Reduction, reduce
from bilevel_milp.engine.scaling import Scaling, cost_unit
from bilevel_milp.engine.settings import Settings
