"""The choice of hyperparameters for support vector regression. All data are invented."""

from __future__ import annotations

import random
from typing import Any, NamedTuple

import pyomo.environ as pyo

import bilevel_milp as bm

PENALTY, EPSILON = (0.01, 10), (0, 1)  # The ranges of the two hyperparameters.


class Sample(NamedTuple):
    features: list[float]
    label: float

    def residual(self, weights: Any) -> Any:
        return sum(value * weights[j] for j, value in enumerate(self.features)) - self.label


def regression_data(points: int, features: int, seed: int) -> tuple[list[Sample], list[Sample]]:
    """A training set and a validation set of `points` each, from a linear model with noise."""
    draw = random.Random(seed)
    weights = [draw.uniform(-2, 2) for _ in range(features)]
    inputs = [[round(draw.uniform(-1, 1), 2) for _ in weights] for _ in range(2 * points)]
    exact = [Sample(row, 0).residual(weights) for row in inputs]
    samples = [
        Sample(row, round(label + draw.gauss(0, 0.4), 2))
        for row, label in zip(inputs, exact, strict=True)
    ]
    return samples[:points], samples[points:]


def regression(points: int, features: int, seed: int = 0) -> pyo.ConcreteModel:
    """The leader picks the penalty and epsilon whose trained model has the least validation error.

    The error is the sum of absolute residuals. The model follows Bennett et al. (2006).
    """
    training, validation = regression_data(points, features, seed)
    m = pyo.ConcreteModel("regression")
    m.penalty = pyo.Var(bounds=PENALTY)
    m.epsilon = pyo.Var(bounds=EPSILON)
    m.error = pyo.Var(range(points))

    m.training = fit = bm.Follower()
    fit.weight = pyo.Var(range(features))
    fit.slack = pyo.Var(range(points), bounds=(0, None))

    @fit.Constraint(range(points), (1, -1))
    def tube(_: Any, i: int, side: int) -> Any:
        return side * training[i].residual(fit.weight) <= m.epsilon + fit.slack[i]

    ridge = 0.5 * sum(weight**2 for weight in fit.weight.values())
    fit.loss = pyo.Objective(expr=ridge + m.penalty * sum(fit.slack.values()))

    @m.Constraint(range(points), (1, -1))
    def absolute_error(_: Any, i: int, side: int) -> Any:
        return side * validation[i].residual(fit.weight) <= m.error[i]

    m.validation_error = pyo.Objective(expr=sum(m.error.values()))
    return m
