"""Every tolerance, with its reason. Unless it says otherwise, each applies to scaled data.

`engine.scaling` brings coefficients and right-hand sides near 1, so that these numbers mean the
same whatever units a model is written in.
"""

LP_FEASIBILITY = 1e-9
"""How far HiGHS may leave a bound or a dual sign. Its default, 1e-7, lets the objective drift by
about the default gap."""

ZERO = 1e-9
"""A slack, a multiplier or an entry of a ray this small is rounding noise."""

TIGHT = 1e-8
"""An LP is solved again if its safe bound is further than this share from its point's value. It is
well inside the default gap."""

INTEGRALITY = 1e-9
"""An integer variable counts as whole only if rounding it moves no row and no cost by more than
this. So a binary that multiplies 1e9 must be exact."""

MIP_FEASIBILITY = 1e-8
"""The same inside HiGHS's MIP solver, which also applies it to rows and fails if it is tighter."""

MIP_LARGEST = 1e4
"""The largest coefficient of a program whose bound from a MIP solver, or its "infeasible", counts
as proof. benchmarks/safe_range.py finds false bounds at ten times this."""

MIP_RATIO = 1e5
"""The largest ratio of any coefficient of such a program to one of a continuous variable."""

MIP_SMALLEST_COST = 1e-5
"""The smallest cost of such a program. The solvers take reduced costs of 1e-7 or 1e-6 for zero."""

CHECK = 1e-6
"""The check accepts a row or bound that is off by this share of its terms (or of 1, if that is
more), and calls two responses the same when they are this close. Solvers promise about as much."""

NEGLIGIBLE = 1e-12
"""A coefficient this far below the largest of both its row and its column, such as cos(pi / 2),
has no say in scaling."""

FREE_STEP = 1e-24
"""In a penalty, the cost of a step that costs nothing. Even a step of 1e12 adds no bound."""

ROUNDING = 1e-11
"""The relative error to expect between two ways of summing the same objective. A gap this small
is closed, whatever gap was asked for."""

PRICED = 1e-7
"""In the check, a multiplier above this makes its row tight in every optimal response. A smaller
one is a tie."""

STRICT = 3e-8
"""With a continuous linking variable, a response counts as infeasible once it breaks a row by this.
It is just above `MIP_FEASIBILITY`, below which no re-solve could tell."""

MARGIN = 1e-5
"""Where an optimum lies at the open edge of a region, the point returned is this far inside, so
that a solver with the usual tolerance of 1e-6 agrees on the follower's response."""

CUT = 1e-6
"""A cut that a point breaks by less than this share of its terms is not worth adding."""

STATIONARY = 1e-11
"""A QP's point is optimal if its tangent falls by at most this share of the objective's terms."""

CURVATURE = 1e-10
"""An eigenvalue, or what is left of a product's coefficient, counts as zero below this share of
the largest eigenvalue, or of the terms that cancelled."""

LAST_DIGITS = 1e-14
"""A sum is uncertain by this share of its terms. At values like 1e9 that exceeds what HiGHS
allows, so the check widens the follower's rows by it before calling them infeasible."""

VISIBLE = 1e-6
"""A cost below this is too near `LP_FEASIBILITY` to count in a QP's tangent. The bound of a QP that
has one comes from outer approximation."""

INFINITE = 1e20
"""In a model's own units, a bound this large is no bound, as it is for every solver."""

FAR_BOUND = 1e6
"""In a model's own units, a round bound this large probably stands for infinity."""

SCIP_LARGEST = 1e5
"""The largest bound, side or coefficient of a nonlinear program whose bound from SCIP counts."""

SCIP_RATIO = 1e6
"""The largest ratio of two coefficients in one row of such a program."""

SCIP_SMALLEST = 1e-7
"""The smallest coefficient of such a program, unless its term is negligible. SCIP takes 1e-9 for
zero."""

SAFE_SIDE = 1e-13
"""For a certificate, a reduced cost that should be zero is moved to its safe side by this share of
its terms. That is more than its rounding error, and far less than the default gap."""

SAME_LENGTH = 1e-10
"""Two paths tie if their lengths differ by less than this share. Tolls from an LP make them equal
only up to rounding."""
