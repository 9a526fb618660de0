"""Problems whose leader sets prices, or uses the follower's multipliers."""

from fractions import Fraction

from tests.exact.families.data import big_m, set_cost, tenths, weighted
from tests.exact.families.plans import plan
from tests.exact.statement import Statement


def market(r):
    """A producer offers capacity to a market of one or two nodes, whose prices are multipliers."""
    statement, m = Statement(), big_m(r)
    producer, operator = statement.leader, statement.follower()
    scale, own_cost = r.choice([1, 1, 1, 1000, Fraction(1, 100)]), r.choice([0.001, 5, 12.5])
    sold, running = operator.variable("sold", 0, r.choice([None, m])), producer.binary("running")
    if r.random() < 0.6:
        offer = producer.variable("offer", 0, r.choice([60 * scale, m]))
    else:
        offer = tenths(r, 5, 20) * scale * producer.variable("units", 0, 3, True)
    operator.require(sold <= offer)
    if r.random() < 0.5:
        operator.require(sold <= m * running)
    else:
        producer.require(offer <= m * running)
    supply, cost, lost_load = [sold], own_cost * sold, r.choice([200, 3000, 10**6])
    if r.random() < 0.4:
        rating = tenths(r, 5, 20) * scale
        flow = operator.variable("flow", -rating, rating)
        supply = [sold - flow, flow]
    prices = []
    for node, arriving in enumerate(supply):
        for k in range(3 - len(supply)):
            rival = operator.variable(f"rival{node}{k}", 0, tenths(r, 10, 50) * scale)
            arriving, cost = arriving + rival, cost + r.choice([12.5, 20.1, 20.1, 47, 90]) * rival
        shed = operator.variable(f"shed{node}", 0, r.choice([None, 10**9]))
        demand, cost = tenths(r, 10, 50) * scale, cost + lost_load * shed
        balance = arriving + shed == demand if r.random() < 0.7 else arriving + shed >= demand
        prices.append((f"price{node}", operator.require(balance)))
    set_cost(r, operator, cost)
    prices = [operator.sign * statement.price(*entry) for entry in prices]
    start_up = r.choice([0, 40, 300]) * scale * running
    if r.random() < 0.6:
        producer.maximise((prices[0] - own_cost) * sold - start_up)
    else:
        producer.minimise(scale * weighted(r, prices, -3, 9) + r.randint(-3, 9) * offer + start_up)
    if r.random() < 0.4:
        producer.require(r.choice(prices) <= r.choice([20.1, 50, 100]))
    return statement


def tolls(r):
    """The leader prices its own roads, and each group of travellers also has a free one."""
    statement, m = Statement(), big_m(r)
    unit, revenue = r.choice([1, 1, 1000, Fraction(1, 100)]), 0
    fees = [statement.leader.variable(f"toll{k}", 0, m) for k in range(r.randint(1, 2))]
    for group in range(3 - len(fees)):
        travellers = statement.follower()
        paying = [
            travellers.variable(f"fast{group}{k}", 0, r.choice([m, 2.5, 40]))
            for k in range(len(fees))
        ]
        others = travellers.variable(f"slow{group}", 0, r.choice([None, m]))
        travellers.require(sum(paying) + others == r.choice([tenths(r, 1, 9), 700, 10**4]))
        paid = sum(fee * flow for fee, flow in zip(fees, paying, strict=True))
        time = sum(tenths(r, 0, 4) * flow for flow in paying) + tenths(r, 3, 9) * others
        travellers.minimise(paid + unit * time)
        revenue += paid - r.choice([0, 0.001, 0.7]) * unit * sum(paying)
    if r.random() < 0.4:
        statement.leader.require(sum(fees) <= unit * tenths(r, 1, 6))
    statement.leader.maximise(revenue)
    return statement


def shadow_prices(r):
    """A plan whose leader cares for the multipliers of some rows, and limits them by rows."""
    statement = plan(r, gates=r.random() < 0.5, idle=r.random() < 0.5, discrete=r.random() < 0.5)
    rows = statement.followers[0].rows
    for k, row in enumerate(rows[-2:]):
        price, cap = statement.price(f"price{k}", row), r.choice([5, 50, 10**6])
        statement.leader.cost += (r.randint(-3, 3) or 1) * price
        statement.leader.require(price <= cap)
        statement.leader.require(price >= -cap)
    return statement


def prices(r):
    return r.choice([market, market, tolls, shadow_prices])(r)
