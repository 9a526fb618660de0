"""What the default method must reach on an instance, and the cross-check of all claims on it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import permutations
from statistics import mean
from typing import NamedTuple

from peers import GAP

from applied_suite.runs import Solve

OURS, BIG_M, SCIP, BY_HAND = "bilevel-milp", "Big-M on HiGHS", "SOS1 on SCIP", "Hand-written"
FIRST_POINT = 2  # Seconds.
MEMORY = 2048  # MiB.
AGREEMENT = 1e-4  # The peers' points are feasible only to 1e-6, which can be worth this much.


class Known(NamedTuple):
    """An objective that some point reaches. The true figure may differ by `rounding`."""

    value: float
    optimal: bool
    rounding: float = 0.0


@dataclass
class Measured:
    """All solves of one instance.

    Attributes:
        early: Our quickest solve that was to give a checked point.
        longer: Our solve with more time, where a target allows more than the usual limit.
        peers: The other methods' solves, by name.
    """

    ours: Solve
    early: Solve
    known: Known | None = None
    longer: Solve | None = None
    peers: dict[str, Solve] = field(default_factory=dict)

    @property
    def own(self) -> list[Solve]:
        return [solve for solve in (self.ours, self.early, self.longer) if solve]

    @property
    def memory(self) -> float:
        return max(solve.memory for solve in self.own)

    @property
    def sign(self) -> int:
        """It turns the objective into one that is minimised."""
        return -1 if any(solve.maximize for solve in self.own) else 1


class Target(NamedTuple):
    text: str
    is_met: Callable[[Measured], bool]


def proved_in(seconds: float) -> Target:
    def is_met(measured: Measured) -> bool:
        solve = measured.longer or measured.ours
        return solve.proved and solve.seconds <= seconds

    return Target(f"proved in {seconds:g} s", is_met)


def gap_within(share: float) -> Target:
    return Target(f"a gap of {share:.0%}", lambda measured: measured.ours.gap <= share)


def against_hand(text: str, test: Callable[[Solve, Solve], bool]) -> Target:
    """The test takes our solve and the hand-written method's. It fails if that method failed."""

    def is_met(measured: Measured) -> bool:
        theirs = measured.peers[BY_HAND]
        return measured.ours.has_point and not theirs.error and test(measured.ours, theirs)

    return Target(text, is_met)


def no_slower(allowance: float = 0) -> Target:
    return against_hand(
        "proved no slower than by hand" + (f", plus {allowance:g} s" if allowance else ""),
        lambda ours, theirs: ours.proved and ours.seconds <= theirs.seconds + allowance,
    )


def times_faster(factor: float) -> Target:
    return against_hand(
        f"proved {factor:g} times faster than by hand",
        lambda ours, theirs: ours.proved and factor * ours.seconds <= theirs.seconds,
    )


PROVED = Target("proved", lambda measured: measured.ours.proved)
NO_WIDER_GAP = against_hand("a gap no wider than by hand", lambda a, b: a.gap <= b.gap)
NO_WORSE_THAN_GRID = against_hand(
    "no worse than a 30 by 30 grid", lambda a, b: a.objective <= b.objective * (1 + GAP)
)
EVERYWHERE = (
    Target(
        f"a checked point within {FIRST_POINT} s",
        lambda measured: measured.early.has_point and measured.early.seconds <= FIRST_POINT,
    ),
    Target(f"less than {MEMORY} MiB", lambda measured: measured.memory < MEMORY),
)


def shortfall(measured: Measured) -> float:
    """The share of the known revenue that our point lacks. Without a point it is all."""
    return 1 - (measured.ours.objective or 0.0) / measured.known.value


def mean_shortfall(instances: list[Measured]) -> float:
    """A revenue above the best known counts as equal to it, and so offsets no other."""
    return mean(max(shortfall(measured), 0.0) for measured in instances)


def contradictions(measured: Measured) -> Iterator[str]:
    """Each valid point that beats a bound. Two optima that differ are such a pair.

    Big-M's constant may cut off the optimum, so its bound is no claim about the problem.
    """
    claims = [(OURS, solve, 0.0) for solve in measured.own]
    claims += [(name, solve, 0.0) for name, solve in measured.peers.items()]
    if known := measured.known:
        solve = Solve(objective=known.value, bound=known.value if known.optimal else None)
        claims.append(("the reference", solve, known.rounding))
    for (finder, found, rounding), (prover, proof, more) in permutations(claims, 2):
        if prover != BIG_M and beats(found, proof.bound, measured.sign, rounding + more):
            yield (
                f"{found.objective:.8g} from {finder} beats the bound {proof.bound:.8g} "
                f"from {prover}"
            )


def beats(found: Solve, bound: float | None, sign: int, rounding: float = 0.0) -> bool:
    if not found.has_point or bound is None:
        return False
    allowed = AGREEMENT * max(abs(found.objective), 1) + rounding
    return sign * (bound - found.objective) > allowed
