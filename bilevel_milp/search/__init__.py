"""Branch and bound. Nothing here knows of leaders and followers."""

from bilevel_milp.search.nodes import Node, Origin, Path, PathRelaxation
from bilevel_milp.search.plugins import (
    BranchingRule,
    Cut,
    NodeSolution,
    Plugins,
    Relaxation,
    UnsolvedError,
)
from bilevel_milp.search.queue import NodeQueue
from bilevel_milp.search.tree import Tree
