import gc

import pytest

from tests.support import example


def pytest_collection_finish():
    """The modules and the tests stay to the end, so later collections need not visit them."""
    gc.freeze()


@pytest.fixture
def book():
    """Bard's Example 5.1.1: the optimum is -12, at x = y = 4."""
    return example("bard_5_1_1")


@pytest.fixture
def trap():
    """Pineda and Morales's problem: the optimum is 102, and too small a constant gives 1."""
    return example("pineda_morales")
