"""Questions that take several solves: which method, is this M safe, what if the data change."""

from bilevel_milp.studies.audit import Audit, audit_big_m
from bilevel_milp.studies.compare import compare
from bilevel_milp.studies.explain import Explanation, explain
from bilevel_milp.studies.sweep import sweep

__all__ = ["Audit", "Explanation", "audit_big_m", "compare", "explain", "sweep"]
