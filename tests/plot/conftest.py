import pytest


@pytest.fixture
def ax():
    figure = pytest.importorskip("matplotlib.figure").Figure(layout="constrained")
    yield figure.subplots()
    figure.draw_without_rendering()
