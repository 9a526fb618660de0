"""The records that follow the problem: what each must show, and what is proved once it has."""

from collections.abc import Callable
from math import inf
from typing import Any

from bilevel_milp.replay import InvalidError, records, require
from bilevel_milp.replay.conditions import Conditions, Form, Number
from bilevel_milp.replay.records import index, rational
from bilevel_milp.replay.steps import Case, Step, leaf, response, split


class Proof:
    """Once the last record holds, `end` has the minimised objective and its bound.

    Until then both lack the constant. The steps are all about the present goal.
    """

    def __init__(self, conditions: Conditions, number: Callable[[Any], Number] = rational) -> None:
        self._conditions, self._number = conditions, number
        self._cost: Any = None
        self._goal: Any = None
        self._point: list[Number] | None = None
        self._objective, self._bound, self._held = inf, -inf, 0
        self._steps: list[Step] = []
        self._others_left = 10 + 2 * conditions.width  # The records that are not steps.
        self._known_cases: dict[tuple[Any, ...], Case] = {}  # Steps share one copy of each.
        self.end: tuple[Number, Number] | None = None

    def apply(self, record: list[Any]) -> None:
        conditions, cost, is_on_cost = self._conditions, self._cost, self._goal is self._cost
        self._others_left -= record[0] not in ("leaf", "split", "response")
        require(self._others_left >= 0, "There are too many goals, lemmas, points and bounds.")
        match record:
            case ["end", objective, bound]:
                proved = [self._objective, self._bound]
                proved = [v if isinstance(v, float) else v + conditions.constant for v in proved]
                stated = [conditions.sign * self._extended(value) for value in (objective, bound)]
                require(stated == proved, "The objective or the bound is not what was proved.")
                self.end = proved[0], proved[1]
            case ["identities", list(identities)] if cost is None:
                self._goal = self._cost = conditions.linear_cost([*map(self._identity, identities)])
            case _ if cost is None:
                raise InvalidError("The certificate is of another model, or lacks its identities.")
            case ["leaf" | "split" | "response", number, *_]:
                require(number == len(self._steps), f"This should be step {len(self._steps)}.")
                self._keep(self._derived(record))
            case ["goal", list(terms)] if is_on_cost:
                self._goal, self._steps = Form.of(self._terms(terms, conditions.width)), []
            case ["lemma", place]:
                if (value := self._everywhere(place)) == inf:
                    conditions.is_empty = True
                conditions.add(self._goal, -inf if value == inf else value, inf)
                self._goal, self._steps = cost, []
            case ["bound", place] if is_on_cost and self._bound == -inf:
                self._bound = self._everywhere(place)
            case ["point", list(values)] if self._objective > -inf:
                conditions.require_point(point := self._vector(values))
                require(point != self._point, "The point is that of the last such record.")
                self._point, self._objective = point, cost.at(point)
            case ["ray", list(values)] if self._point is not None and self._objective > -inf:
                conditions.require_ray(self._point, ray := self._vector(values))
                require(cost.at(ray) < 0, "The ray does not improve the objective.")
                self._objective = -inf
            case _:
                raise InvalidError("No such record belongs here.")

    def _derived(self, record: list[Any]) -> Step:
        conditions = self._conditions
        match record:
            case ["leaf", _, value, list(cases), list(weights)]:
                step, size = Step(self._cases(cases), self._extended(value)), len(conditions.forms)
                return leaf(conditions, self._goal, step, self._terms(weights, size))
            case ["split", _, case, one, other]:
                return split(conditions, self._case(case), self._step(one), self._step(other))
            case ["response", _, follower, list(values), list(cases), place]:
                k = index(follower, len(conditions.followers))
                chosen = self._terms(values, conditions.width)
                return response(conditions, k, chosen, self._cases(cases), self._step(place))
        raise InvalidError("The step does not have the parts of its kind.")

    def _keep(self, step: Step) -> None:
        _require_shallow(len(step.cases))
        self._held += 10 + len(step.cases)
        most = records.MOST_CASES
        require(self._held <= most, f"The steps have more than {most:,} cases in all.")
        self._steps.append(step)

    def _step(self, place: Any) -> Step:
        return self._steps[index(place, len(self._steps))]

    def _everywhere(self, place: Any) -> Number:
        step = self._step(place)
        require(not step.cases, "The branches do not cover everything: the step assumes a case.")
        return step.value

    def _cases(self, cases: list[Any]) -> frozenset[Case]:
        _require_shallow(len(cases))
        return frozenset(map(self._case, cases))

    def _case(self, case: Any) -> Case:
        is_case = isinstance(case, list) and [*map(type, case)] == [str, int, str]
        require(is_case, "A case is not a word, a place and a number.")
        if (text := tuple(case)) not in self._known_cases:
            value = self._number(case[2])  # Whole numbers compare faster as `int`.
            self._known_cases[text] = (
                case[0],
                case[1],
                int(value) if value.denominator == 1 else value,
            )
        return self._known_cases[text]

    def _identity(self, item: Any) -> tuple[int, int, Number]:
        require(isinstance(item, list) and len(item) == 3, "An identity does not have three parts.")
        width, size = self._conditions.width, len(self._conditions.forms)
        return index(item[0], width), index(item[1], size), self._number(item[2])

    def _terms(self, items: list[Any], count: int) -> dict[int, Number]:
        are_pairs = all(isinstance(item, list) and len(item) == 2 for item in items)
        require(are_pairs, "A term is not a place and a number.")
        terms = {index(place, count): self._number(number) for place, number in items}
        require(len(terms) == len(items), "A place has two terms.")
        return terms

    def _vector(self, values: list[Any]) -> list[Number]:
        require(len(values) == self._conditions.width, "There is not one value for each column.")
        return [*map(self._number, values)]

    def _extended(self, text: Any) -> Number:
        return float(text) if text in ("inf", "-inf") else self._number(text)


def _require_shallow(cases: int) -> None:
    require(cases <= records.MOST_DEPTH, f"A step is deeper than {records.MOST_DEPTH:,} cases.")
