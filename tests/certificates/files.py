"""Certificates as lists of records, to edit; and small models that need each kind of record."""

import gzip
import json
from fractions import Fraction
from math import inf

import pyomo.environ as pyo

import bilevel_milp as bm
from bilevel_milp.replay.statement import statement

STATED = ("names", "column", "row", "objective", "dual")


def records_of(path):
    return [json.loads(line) for line in gzip.decompress(path.read_bytes()).splitlines()]


def save(records, path):
    lines = (json.dumps(record, separators=(",", ":")) + "\n" for record in records)
    path.write_bytes(gzip.compress("".join(lines).encode(), 1))
    return path


def kinds(path):
    return {record[0] for record in records_of(path)}


def restated(records, problem):
    """The same proof, put forward for another problem."""
    names = ["names", problem.columns.names, problem.rows.names]
    proof = [record for record in records[1:] if record[0] not in STATED]
    return [records[0], names, *statement(problem).records(), *proof]


def with_its_claim(records):
    """With the steps numbered again, and the end that would follow if every step held."""
    _, maximize, constant, terms, products = next(r for r in records if r[0] == "objective")
    sign, values, objective, bound = -1 if maximize else 1, [], None, -inf
    records = [list(record) for record in records if record[0] != "end"]
    for record in records:
        kind = record[0]
        if kind in ("leaf", "split", "response"):
            record[1] = len(values)
        if kind == "leaf":
            values.append(float(record[2]) if "inf" in record[2] else Fraction(record[2]))
        elif kind in ("split", "response"):
            values.append(min(values[k] for k in record[3 if kind == "split" else 5 :]))
        elif kind in ("goal", "lemma"):
            values = []
        elif kind == "bound":
            bound = values[record[1]]
        elif kind == "point":
            z = [*map(Fraction, record[1])]
            objective = Fraction(constant) + sum(Fraction(a) * z[j] for j, a in terms)
            objective += sum(Fraction(a) * z[i] * z[j] for i, j, a in products)
        elif kind == "ray":
            objective = -sign * inf
    objective = sign * inf if objective is None else objective
    return [*records, ["end", str(objective), str(sign * bound + Fraction(constant))]]


def markets():
    """Two markets that nothing joins. In each, a producer offers units at no cost to a demand of
    10, which rivals otherwise serve: 4 at a price of 20, and the rest at 50 times the market's
    number. Offering 6 keeps the high price, so the revenue is 6 * 50 + 6 * 100."""
    m = pyo.ConcreteModel()
    m.offer = pyo.Var([1, 2], within=pyo.Integers, bounds=(0, 9))

    def market(f, k):
        f.sold, f.dear = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        f.cheap = pyo.Var(bounds=(0, 4))
        f.offered = pyo.Constraint(expr=f.sold <= m.offer[k])
        f.balance = pyo.Constraint(expr=f.sold + f.cheap + f.dear == 10)
        f.cost = pyo.Objective(expr=20 * f.cheap + 50 * k * f.dear)

    m.market = bm.Follower([1, 2], rule=market)
    m.first, m.second = (bm.Dual(f.balance) for f in m.market.values())
    revenue = m.first * m.market[1].sold + m.second * m.market[2].sold
    m.revenue = pyo.Objective(expr=revenue, sense=pyo.maximize)
    return m


def blockade():
    """The leader bans one of three goods, worth 5, 4 and 3 a unit. The follower then packs 1.5
    units, at most one of each. Banning the first leaves 4 + 3 / 2."""
    m, worth = pyo.ConcreteModel(), {0: 5, 1: 4, 2: 3}
    m.ban = pyo.Var(worth, within=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.ban.values()) <= 1)
    m.packer = f = bm.Follower()
    f.take = pyo.Var(worth, within=pyo.NonNegativeReals)
    f.allowed = pyo.Constraint(worth, rule=lambda f, k: f.take[k] + m.ban[k] <= 1)
    f.room = pyo.Constraint(expr=sum(f.take.values()) <= 1.5)
    f.gain = pyo.Objective(expr=sum(worth[k] * f.take[k] for k in worth), sense=pyo.maximize)
    m.loss = pyo.Objective(expr=f.gain.expr)
    return m


def endless():
    """The follower answers `y = 2 x / 3`, and the leader wants `y` large, with a whole `x`."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(within=pyo.NonNegativeIntegers)
    m.follower = f = bm.Follower()
    f.y = pyo.Var()
    f.above = pyo.Constraint(expr=3 * f.y >= 2 * m.x)
    f.cost = pyo.Objective(expr=f.y)
    m.gain = pyo.Objective(expr=f.y + 7, sense=pyo.maximize)
    return m
