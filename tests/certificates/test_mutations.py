"""No changed proof and no changed model makes the checker accept a false statement.

Each forgery gets the statement of its model, its steps' numbers and the end that it would prove, so
that only the mathematics can refuse it. What is accepted is judged by an exact oracle.
"""

import random
from collections import Counter
from copy import deepcopy
from dataclasses import replace
from fractions import Fraction
from math import inf

import pytest

import bilevel_milp as bm
from tests.certificates.files import STATED, records_of, restated, save, with_its_claim
from tests.exact.algebra import symbol
from tests.exact.oracle import optimum
from tests.exact.routes import to_pyomo
from tests.exact.statement import Statement

WORDS = ["slack", "multiplier", "<=", ">=", "cost"]


def plan(r):
    """A leader with an integer and a coupling row. It may be infeasible or unbounded."""
    s = Statement()
    x = [s.leader.variable("x0", 0, r.choice([3, 3, None]), True), s.leader.variable("x1", 0, 4)]
    follower = s.follower()
    y = [follower.variable(f"y{k}", 0, r.choice([5, None])) for k in range(2)]
    for player in (follower, follower, s.leader):
        player.require(y[0] + sum(r.randint(-2, 2) * v for v in (*x, y[1])) <= r.randint(0, 9) / 2)
    follower.maximise(r.choice([-1, 2]) * y[0] + r.choice([-1, 1]) * y[1])
    s.leader.minimise(y[0] + sum(r.randint(-3, 3) * v for v in (*x, y[1])) + 1)
    return s


def markets(r):
    """Price times quantity in two markets that nothing joins."""
    s, revenue = Statement(), 0
    for k in range(2):
        offer, market = s.leader.variable(f"offer{k}", 0, 4), s.follower()
        sold, cheap = market.variable(f"sold{k}"), market.variable(f"cheap{k}", 0, r.randint(1, 3))
        dear = market.variable(f"dear{k}")
        market.require(sold - offer <= 0)
        price = s.price(f"price{k}", market.require(sold + cheap + dear == 5))
        market.minimise(sold + r.randint(2, 4) * cheap + r.randint(5, 9) * dear)
        revenue = price * sold - sold + revenue
    s.leader.maximise(revenue)
    return s


def blockade(r):
    s = Statement()
    bans, packer = [s.leader.binary(f"ban{k}") for k in range(3)], s.follower()
    taken = [packer.variable(f"take{k}") for k in range(3)]
    for ban, take in zip(bans, taken, strict=True):
        packer.require(take + ban <= 1)
    packer.require(sum(r.randint(1, 3) * take for take in taken) <= 3)
    s.leader.require(sum(bans) <= 1)
    packer.maximise(sum(r.randint(1, 9) * take for take in taken))
    s.leader.minimise(sum(r.randint(1, 9) * take for take in taken))
    return s


def changed_value(r, value):
    if isinstance(value, list):
        return r.choice([value[1:], value[:-1], value[::-1], []])
    if isinstance(value, int):
        return max(value + r.choice([-2, -1, 1, 2]), 0)
    if value in WORDS:
        return r.choice(WORDS)
    number = Fraction(0 if "inf" in value else value)
    others = [number + 1, number - 1, number + Fraction(1, 2), -number, 2 * number, 0]
    return str(r.choice([*others, number + Fraction(1, 10**30), "inf"]))


def changed_proof(r, records):
    """Some parts of one kind of record are changed, or all its cases lose one kind or column."""
    records = deepcopy(records)
    kind = r.choice(sorted({record[0] for record in records[1:-1]} - {*STATED}))
    chosen = [record for record in records if record[0] == kind]
    if kind == "leaf" and r.random() < 0.4:  # A false bound needs every weak leaf changed.
        weakest, value = (
            min(float(Fraction(c[2])) if "inf" not in c[2] else inf for c in chosen),
            "inf",
        )
        for record in (c for c in chosen if "inf" not in c[2] and float(Fraction(c[2])) == weakest):
            record[2] = r.choice([value, str(Fraction(record[2]) + Fraction(1, 10**30))])
        return records
    for _ in range(r.choice([1, 1, 2])):
        holder = r.choice(chosen)
        k = r.randrange(1, len(holder))
        while isinstance(holder[k], list) and holder[k] and r.random() < 0.8:
            holder, k = holder[k], r.randrange(len(holder[k]))
        holder[k] = changed_value(r, holder[k])
    return records


def changed_model(r, stated):
    stated = deepcopy(stated)
    player = r.choice(stated.players)
    name = r.choice(sorted(player.variables))
    domain, step = player.variables[name], r.choice([-3, -1, Fraction(1, 2), 1, 4])
    kind = r.choice(["cost", "cost", "sense", "upper", "lower", "integer", "row", "row"])
    rows = [k for k, row in enumerate(player.rows) if row not in stated.prices.values()]
    if kind == "cost":
        player.cost += step * symbol(name)
    elif kind == "sense":
        player.cost, player.sign = -player.cost, -player.sign
    elif kind == "row" and rows:
        row = player.rows[k := r.choice(rows)]
        player.rows[k] = row.body + step * r.choice([1, symbol(name)]) <= 0
    elif kind == "integer":
        player.variables[name] = replace(domain, integer=False)
    elif kind == "upper" and domain.upper is not None:
        player.variables[name] = replace(domain, upper=domain.upper + abs(step))
    else:
        player.variables[name] = replace(domain, lower=step)
    return stated


def least(stated):
    """The oracle lists integers, so one without a bound is tried up to two far ones."""
    if (domain := stated.leader.variables.get("x0")) is None or domain.upper or not domain.integer:
        return optimum(stated).value
    values = []
    for upper in (12, 24):
        capped = deepcopy(stated)
        capped.leader.variables["x0"] = replace(domain, upper=upper)
        values.append(optimum(capped).value)
    return values[0] if values[0] == values[1] else -inf


def verdict(stated, problem, records, path, truth):
    try:
        records = with_its_claim(records)
    except (IndexError, ValueError, TypeError):  # It is too broken to claim anything.
        records = [*records[:-1], ["end", "inf", "inf"]]
    found = bm.verify(problem, save(records, path))
    if not found.valid:
        assert found.reason and "another model" not in found.reason
        return "refused"
    sign, value = stated.leader.sign, truth()
    assert sign * found.bound <= value
    assert found.objective is None or value <= sign * found.objective
    assert found.status != "unbounded" or value == -inf
    return "accepted"


@pytest.mark.parametrize(
    ("seeds", "count"), [(range(1), 10), pytest.param(range(1, 5), 20, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("family", [plan, markets, blockade])
def test_no_forgery_proves_a_false_statement(family, seeds, count, path, request):
    if family is blockade:
        request.getfixturevalue("by_responses")
    proofs, models = Counter(), Counter()
    for r in map(random.Random, seeds):
        stated = family(r)
        bm.solve(problem := bm.Problem.from_pyomo(to_pyomo(stated)), certificate=path)
        records, value = records_of(path), least(stated)
        assert with_its_claim(records) == records
        for _ in range(5 * count):
            forged = changed_proof(r, records)
            proofs[verdict(stated, problem, forged, path, lambda value=value: value)] += 1
        for other in (changed_model(r, stated) for _ in range(count)):
            problem = bm.Problem.from_pyomo(to_pyomo(other))
            forged = restated(records, problem)
            models[verdict(other, problem, forged, path, lambda other=other: least(other))] += 1
    assert proofs["refused"] > proofs["accepted"] > 0
    assert models["refused"] > 0 and models["accepted"] > 0
