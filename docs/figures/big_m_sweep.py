"""Draw big_m_sweep.png, beside this file."""

from pathlib import Path

import bilevel_milp as bm

problem = bm.generate.bard_moore(15, 12, seed=0)
ax = bm.plot.big_m_sweep(problem, [10 ** (k / 2) for k in range(2, 23)])
ax.figure.savefig(Path(__file__).with_suffix(".png"), dpi=150)
