"""A solve that waits for its worker. It has a module, so that another process can import it."""

import os

import pytest

import bilevel_milp as bm
from bilevel_milp.search.shared import SharedTree
from tests.search.sharing import only_on_workers


def solve_with_a_worker(problem):
    """The result, and whether a worker searched some of the tree."""
    replies, finish = [], SharedTree.finish

    def recorded(tree, task, reply):
        replies.append(reply)
        finish(tree, task, reply)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "cpu_count", lambda: 2)
        patch.setattr(SharedTree, "finish", recorded)
        only_on_workers(patch)
        return bm.solve(problem, "sos1", threads=2), any(reply.nodes for reply in replies)
