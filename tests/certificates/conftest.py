import pytest

from bilevel_milp.proving import search


@pytest.fixture
def path(tmp_path):
    return tmp_path / "proof"


@pytest.fixture
def by_responses(monkeypatch):
    """Only the tree that branches by responses searches, where there is one."""
    trees = search.PartSearch._trees
    monkeypatch.setattr(search.PartSearch, "_trees", lambda *given: [*trees(*given)][-1:])
