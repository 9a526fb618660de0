"""Problems with several followers."""

from tests.exact.families.data import big_m, money, set_cost, tenths, weighted
from tests.exact.statement import Statement


def cournot(r):
    """The leader taxes and licenses firms that compete in quantities, and may share a capacity."""
    statement, m = Statement(), big_m(r)
    leader, firms = statement.leader, [statement.follower() for _ in range(r.choice([2, 2, 3]))]
    size = r.choice([1, 1, 100, 10**4])
    tax, licence = leader.variable("tax", 0, r.choice([30, m])), leader.binary("licence")
    outputs = [f.variable(f"q{k}", 0, r.choice([None, m, 12 * size])) for k, f in enumerate(firms)]
    price = r.randint(50, 100) - sum(outputs) * r.choice([0.5, 1, 2]) / size
    capacity = tenths(r, 10, 40) * size if r.random() < 0.4 else None
    for k, (firm, output) in enumerate(zip(firms, outputs, strict=True)):
        firm.maximise((price - r.choice([0.001, 10.1, 10.1, 25]) - (tax if k < 2 else 0)) * output)
        if capacity:
            firm.require(sum(outputs) <= capacity)
    firms[0].require(outputs[0] <= m * licence)
    if r.random() < 0.4:
        leader.require(sum(outputs) >= tenths(r, 2, 10) * size)
    leader.require(tax <= 45.5)
    benefit = weighted(r, outputs, -2, 6) / size - r.randint(0, 20) * licence
    leader.maximise(r.randint(1, 4) * tax + benefit)
    return statement


def linear_game(r):
    """Two linear followers draw on a stock that the leader sets, or each on a share of its own."""
    statement, m = Statement(), big_m(r)
    leader, players = statement.leader, [statement.follower(), statement.follower()]
    stock, gate = leader.variable("stock", 0, r.choice([6, m])), leader.binary("gate")
    leader.require(stock <= tenths(r, 2, 8))
    own = [
        [p.variable(f"y{k}{j}", 0, r.choice([None, m, 4])) for j in range(r.randint(1, 2))]
        for k, p in enumerate(players)
    ]
    everything, shared, wide = own[0] + own[1], r.random() < 0.7, r.random() < 0.4
    for player, mine, theirs in zip(players, own, reversed(own), strict=True):
        use = sum(tenths(r, 1, 3) * v for v in mine) + (weighted(r, theirs, 0, 2) if shared else 0)
        player.require(use <= r.randint(1, 3) * stock + tenths(r, 0, 6))
        if r.random() < 0.5:
            player.require(mine[0] <= m * gate)
        elif r.random() < 0.6:
            player.require(weighted(r, everything, -2, 3) <= tenths(r, 0, 5) + m * (1 - gate))
        player.maximise(sum((money(r) if wide else r.choice([0.3, 0.6, 1])) * v for v in mine))
    if r.random() < 0.3:
        leader.require(weighted(r, everything, 0, 3) <= tenths(r, 4, 12))
    set_cost(r, leader, weighted(r, everything, -7, 4) + weighted(r, [stock, gate], -2, 5))
    return statement


def games(r):
    return r.choice([cournot, linear_game])(r)
