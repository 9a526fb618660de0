"""Problems in which the leader's binaries take something away from the follower."""

from fractions import Fraction

from tests.exact.families.data import big_m, money, tenths, weighted
from tests.exact.statement import Statement


def line_switching(r):
    """The leader switches lines of a DC grid off, to attack it or to cut the cost of dispatch."""
    statement, m = Statement(), big_m(r)
    leader, operator = statement.leader, statement.follower()
    lines = r.choice([[(0, 1), (0, 1)], [(0, 1), (1, 2), (0, 2)], [(0, 1), (1, 2), (2, 0)]])
    buses, reach = range(len(lines)), r.choice([None, None, m])
    angles = [0] + [operator.variable(f"angle{b}", reach and -reach, reach) for b in buses[1:]]
    off, inflow = [], [0 for _ in buses]
    for k, (start, end) in enumerate(lines):
        off.append(leader.binary(f"off{k}"))
        flow, rating = operator.variable(f"flow{k}", reach and -reach, reach), 5 * r.randint(2, 16)
        reactance = r.choice([0.002, 0.01, 0.08, 0.125, 0.4, 1])
        mismatch = flow - (angles[start] - angles[end]) / reactance
        for way in (1, -1):
            operator.require(way * mismatch <= m * off[k])
            operator.require(way * flow <= rating * (1 - off[k]))
        inflow[start] -= flow
        inflow[end] += flow
    fuel = unserved = 0
    for b in buses:
        demand = tenths(r, 20, 90) if b else 0
        output = operator.variable(f"output{b}", 0, r.choice([15, 40] if b else [120, m]))
        shed = operator.variable(f"shed{b}", 0, r.choice([demand, None]))
        operator.require(output + shed + inflow[b] == demand)
        fuel += r.choice([20.5, 20.5, 35, 60] if b else [8, 20.5]) * output
        unserved += shed
    operator.minimise(fuel + r.choice([300, 10**4, 10**6]) * unserved)
    leader.require(sum(off) <= r.randint(1, 2))
    if r.random() < 0.5:
        leader.maximise(unserved - weighted(r, off, 0, 9))
    else:
        leader.minimise(fuel + 100 * unserved - 40 * weighted(r, off, 0, 9))
    if r.random() < 0.3:
        leader.require(output <= tenths(r, 5, 30))
    return statement


def interdiction(r):
    """The leader removes activities from a packing problem whose data span nine orders."""
    statement = Statement()
    leader, follower = statement.leader, statement.follower()
    hits = [leader.binary(f"hit{k}") for k in range(r.randint(2, 4))]
    size, gated = r.choice([len(hits), len(hits), 9]), r.random() < 0.5
    levels = [
        follower.variable(f"y{k}", 0, tenths(r, 1, 9) if gated else None) for k in range(size)
    ]
    for k, level in enumerate(levels):
        capacity = big_m(r) if gated else r.choice([1, 2.5, money(r)])
        follower.require(level <= capacity * (1 - hits[k % len(hits)]))
    for _ in range(r.choice([1, 2, 2, 3])):
        use = [r.choice([tenths(r, 1, 5), money(r)]) for _ in levels]
        supply = r.choice([money(r), sum(use) * r.choice([Fraction(1, 5), 1, 2]), r.choice(use)])
        follower.require(sum(a * v for a, v in zip(use, levels, strict=True)) <= supply)
    profit = sum(money(r) * level for level in levels)
    follower.maximise(profit)
    leader.require(sum(r.randint(1, 2) * hit for hit in hits) <= len(hits) - 1)
    leader.minimise(profit + (sum(money(r) * hit for hit in hits) if r.random() < 0.4 else 0))
    return statement
