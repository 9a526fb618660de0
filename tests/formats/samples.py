"""Small files, and the problem that they state.

    maximise  3 x - y + 2 z + 5      budget:  x + z <= 4
    follower  maximises 2 y - z      supply:  2 <= x + y <= 6,   demand:  y - 0.5 z >= 1

with x integer in [0, 3], and the follower's y in [0, 8] and z free.
"""

import numpy as np
from numpy.testing import assert_array_equal

MPS = """\
NAME plant
OBJSENSE
    MAX
ROWS
 L  budget
 N  profit
 L  supply
 G  demand
COLUMNS
    y         profit    -1             supply    1
    y         demand    1
    M1        'MARKER'                 'INTORG'
    x         profit    3              budget    1
    x         supply    1
    M2        'MARKER'                 'INTEND'
    z         profit    2              budget    1
    z         demand    -.5
RHS
    rhs       budget    4.             supply    6
    rhs       demand    1              profit    -5
RANGES
    rng       supply    4
BOUNDS
 UP bnd       x         3
 UP bnd       y         8
 FR bnd       z
ENDATA
"""

BY_NAME = """\
@NUMVARS
2
@NUMCONSTRS
2
@OBJSENSE
MAX
@VARSBEGIN
y 2
z -1
@VARSEND
@CONSTRSBEGIN
supply
demand
@CONSTRSEND
@NAME
the plant
@MPS
plant.mps
"""

BY_INDEX = "N 2\nM 2\nLC 2\nLC 0\nLR 1\nLR 2\nLO -1\nLO 2\nOS -1\n"

KNAPSACK_MPS = """\
NAME knapsack
ROWS
 N  value
 L  weight
COLUMNS
    a  value  -4  weight  2
    b  value  -3  weight  1
RHS
    rhs  weight  5
BOUNDS
 UI bnd  a  2
 BV bnd  b  1.
ENDATA
"""

KNAPSACK_AUX = "N 2\nM 3\nLC 2\nLC 3\nLR 1\nLR 2\nLR 3\nLO 5\nLO 3\nOS -1\nIC 7\nIC 6\nIB 9\n"


def pair(folder, mps=MPS, aux=BY_NAME, names=("plant.mps", "plant.aux")):
    """Write both files, from text or bytes, and return their paths."""
    paths = [folder / name for name in names]
    for path, content in zip(paths, (mps, aux), strict=True):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return paths


def assert_is_plant(problem, columns=("y", "x", "z"), rows=("budget", "supply", "demand")):
    assert (problem.columns.names, problem.rows.names) == (columns, rows)
    assert_array_equal(problem.columns.lower, [0, 0, -np.inf])
    assert_array_equal(problem.columns.upper, [8, 3, np.inf])
    assert_array_equal(problem.columns.integer, [False, True, False])
    assert_array_equal(problem.columns.owner, [0, -1, 0])
    assert_array_equal(problem.rows.matrix.toarray(), [[0, 1, 1], [1, 1, 0], [1, 0, -0.5]])
    assert_array_equal(problem.rows.lower, [-np.inf, 2, 1])
    assert_array_equal(problem.rows.upper, [4, 6, np.inf])
    assert_array_equal(problem.rows.owner, [-1, 0, 0])
    leader, (follower,) = problem.leader, problem.followers
    assert (leader.maximize, leader.constant, list(leader.cost)) == (True, -5, [1, -3, -2])
    assert (follower.maximize, list(follower.cost)) == (True, [-2, 0, 1])


def assert_same(first, second):
    """The same in everything but names. A ranged row's far side may be off by rounding."""
    for field in ("lower", "upper", "integer", "owner"):
        assert_array_equal(getattr(first.columns, field), getattr(second.columns, field))
    for side in ("lower", "upper"):
        np.testing.assert_allclose(
            getattr(first.rows, side), getattr(second.rows, side), rtol=5e-16
        )
    assert_array_equal(first.rows.owner, second.rows.owner)
    assert_array_equal(first.rows.matrix.toarray(), second.rows.matrix.toarray())
    for one, other in zip(
        (first.leader, *first.followers), (second.leader, *second.followers), strict=True
    ):
        assert (one.maximize, one.constant) == (other.maximize, other.constant)
        assert_array_equal(one.cost, other.cost)
