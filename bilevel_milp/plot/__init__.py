"""Pictures. Each function draws on `ax`, or on a new figure, and returns those axes.

They need matplotlib, which is imported only when one is called.
"""

from bilevel_milp.plot.big_m import big_m_sweep
from bilevel_milp.plot.inducible import region
from bilevel_milp.plot.speed import convergence, performance_profile

__all__ = ["big_m_sweep", "convergence", "performance_profile", "region"]
