"""Mathieu, Pittard and Anandalingam's genetic algorithm, GABBA; Bard (1998), section 9.2.2.

An individual is a decision of the leader, written in decimal digits. A mutation keeps the digits
above `scale` and draws the rest anew. There is no crossover. When the best individual stops
improving, `scale` moves on by one digit.
"""

from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from bilevel_milp.classic.decisions import Decision, Decisions
from bilevel_milp.classic.run import Classic, Run
from bilevel_milp.errors import require_flag, require_whole

_VALUE = attrgetter("value")


@dataclass(frozen=True)
class Genetic(Classic):
    """Breed the leader's decisions. A node is one decision.

    Attributes:
        population: N, the number that survive each generation.
        mutants: NP, how many of the best are mutated in each generation.
        alleles: NX, how many variables a mutation changes.
        newcomers: NR, how many are drawn at random in each generation.
        digits: How many digits of each variable's range are settled before it stops.
        generations: It stops after this many in any case.
        polish: Optimise over each face of the inducible region that is met, and end by descent.
    """

    name = "genetic"
    source = "Mathieu, Pittard and Anandalingam (1994); Bard (1998), 9.2.2"
    exact = False

    population: int = 20
    mutants: int = 10
    alleles: int = 2
    newcomers: int = 5
    digits: int = 4
    generations: int = 100
    polish: bool = True

    def __post_init__(self) -> None:
        require_flag(polish=self.polish)
        require_whole(1, population=self.population, alleles=self.alleles, digits=self.digits)
        require_whole(
            0, mutants=self.mutants, newcomers=self.newcomers, generations=self.generations
        )

    def search(self, run: Run) -> None:
        decisions, digit = Decisions(run, self.polish), 0  # Step 1.
        drawn = (decisions.draw() for _ in range(self.population - 1))  # Step 2.
        population = sorted([decisions.first, *drawn], key=_VALUE)
        for generation in range(1, self.generations + 1):
            best, scale = population[0].value, 10.0**-digit
            values = f"{run.stated(best)} to {run.stated(population[-1].value)}"
            run.say(f"generation {generation}, scale {scale:g}: F runs from {values}")
            parents = population[: self.mutants]
            population += [self._mutated(decisions, one, scale) for one in parents]  # Step 5.
            population += [decisions.draw() for _ in range(self.newcomers)]  # Step 6.
            population = sorted(population, key=_VALUE)[: self.population]  # Step 7.
            if np.isclose(population[0].value, best, atol=0.0):  # Step 3.
                digit += 1
            if digit == self.digits:  # Step 4.
                break
        decisions.finish()

    def _mutated(self, decisions: Decisions, parent: Decision, scale: float) -> Decision:
        x, random = parent.x.copy(), decisions.random
        chosen = random.permutation(len(x))[: self.alleles]
        head = np.clip(np.floor(x[chosen] / scale), 0, 1 / scale - 1)
        x[chosen] = (head + random.random(len(chosen))) * scale
        return decisions.evaluate(x)
