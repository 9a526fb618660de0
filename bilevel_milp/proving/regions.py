"""The tree of the proof. A split gives a region two halves, and their steps then give its own."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from bilevel_milp.proving.writer import Proved, Writer
from bilevel_milp.replay.conditions import Number
from bilevel_milp.replay.steps import Case, Step, opposite


@dataclass(eq=False, slots=True)
class Region:
    """The points of the `parent` that meet a `case`. `known` is the best step that covers them."""

    known: Proved
    parent: Region | None = None
    case: Case = ("", 0, 0)
    half: Region | None = None
    """The one that was closed first."""
    is_closed: bool = False

    def lineage(self) -> Iterator[Region]:
        region: Region | None = self
        while region is not None:
            yield region
            region = region.parent

    def cases(self) -> list[Case]:
        return [region.case for region in self.lineage()][:-1]

    def improve(self, proved: Proved | None) -> None:
        if proved is not None and proved.step.value > self.known.step.value:
            self.known = proved


class Regions:
    """`open` has those that are neither split nor closed, in the order in which they were made."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self.root = Region(Proved.leaf(Step(frozenset(), -math.inf), {}))
        self.open = {self.root: None}

    def split(self, region: Region, case: Case) -> tuple[Region, Region]:
        """The half that meets the case, and the other."""
        one, other = (Region(region.known, region, each) for each in (case, opposite(case)))
        self.open.pop(region, None)
        self.open |= {one: None, other: None}
        return one, other

    def is_settled(self, region: Region) -> bool:
        """Whether it is part of a closed region. It then needs no step of its own."""
        if is_inside := any(each.is_closed for each in region.lineage()):
            self.open.pop(region, None)
        return is_inside

    def close(self, region: Region, enough: Number) -> None:
        """Its `known` step is final. One with `enough` of a bound that does not use the region's
        own case closes the parent too, whatever is left of the other half (backjumping)."""
        self.open.pop(region, None)
        region.is_closed = True
        while (parent := region.parent) is not None and not parent.is_closed:
            known, first = region.known, parent.half
            if region.case not in known.step.cases and known.step.value >= enough:
                parent.improve(known)
            elif first is None:
                parent.half = region
                return
            elif min(known.step.value, first.known.step.value) > parent.known.step.value:
                parent.known = self._writer.split(region.case, known, first.known)
            region, parent.half, parent.is_closed = parent, None, True

    def bound(self) -> Number:
        """That of the worst open region, or of the root once none is left."""
        values = (
            region.known.step.value for region in list(self.open) if not self.is_settled(region)
        )
        return min(values, default=self.root.known.step.value)

    def close_all(self, enough: Number) -> Proved:
        """The step that covers everything. Open regions keep the bounds that they have."""
        for region in list(self.open):
            self.close(region, enough)
        return self.root.known
