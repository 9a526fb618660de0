"""Anandalingam and others' simulated annealing, SABBA; Bard (1998), section 9.2.5.

Draw a decision of the leader. Move to it if it is better, and with the probability
`exp(-loss / T)` if it is worse. Then lower the temperature `T`.

The book draws from the whole range every time, so that moving has no effect on what comes next.
By default the range is centred on the current decision, and it shrinks with the temperature.
"""

import math
from dataclasses import dataclass

import numpy as np

from bilevel_milp.classic.decisions import Decisions
from bilevel_milp.classic.run import Classic, Run
from bilevel_milp.errors import require_flag, require_share, require_whole


@dataclass(frozen=True)
class Annealing(Classic):
    """A random walk over the leader's decisions that slowly settles. A node is one decision.

    Attributes:
        temperatures: How many there are. The first is the spread of the values seen so far.
        cooling: Alpha, the ratio of each temperature to the one before.
        moves: How many decisions are drawn at each temperature.
        polish: Optimise over each face of the inducible region that is met, and end by descent.
        centred: False draws from the whole range, as the book does.
    """

    name = "annealing"
    source = "Anandalingam and others; Bard (1998), 9.2.5"
    exact = False

    temperatures: int = 10
    cooling: float = 0.7
    moves: int = 10
    polish: bool = True
    centred: bool = True

    def __post_init__(self) -> None:
        require_flag(polish=self.polish, centred=self.centred)
        require_whole(1, temperatures=self.temperatures, moves=self.moves)
        require_share(cooling=self.cooling)

    def search(self, run: Run) -> None:
        decisions = Decisions(run, self.polish)  # Step 0.
        current, random = decisions.first, decisions.random
        least, most = math.inf, -math.inf
        for stage in range(self.temperatures):
            heat = self.cooling**stage  # Step 4.
            run.say(f"temperature {heat:.3g}: the current decision has {run.stated(current.value)}")
            for _ in range(self.moves):
                reach = heat if self.centred else 1.0
                low, high = np.clip([current.x - reach, current.x + reach], 0, 1)
                drawn = decisions.evaluate(random.uniform(low, high))  # Steps 1 and 2.
                if drawn.value < math.inf:
                    least, most = min(least, drawn.value), max(most, drawn.value)
                # Step 3. A loss is below T times an exponential draw with that very probability.
                bearable = heat * max(most - least, 0.0) * random.exponential()
                if drawn.value <= current.value + bearable:
                    current = drawn
        decisions.finish()
