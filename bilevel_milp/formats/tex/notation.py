"""The letters, sets and data symbols of one document, and the legend that explains them."""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from itertools import permutations
from typing import Any

import pyomo.environ as pyo

from bilevel_milp.formats.tex import text
from bilevel_milp.formats.tex.terms import Atom, Index, family

_LETTERS = "ijkhlnpqrgevw"
_MOST_LISTED = 8
_MOST_PLACES = 6  # With more indices, no Param is looked for.


def is_plain(index: Iterable[Any]) -> bool:
    """Whether its parts are short enough to print."""
    return all(type(part) is int or (type(part) is str and len(part) <= 24) for part in index)


def depends_on(values: Mapping[Index, Hashable]) -> list[int]:
    """Places of the keys that determine the value, of which none can be left out."""
    places = list(range(len(next(iter(values)))))
    for place in places[::-1]:
        rest, seen = [p for p in places if p != place], dict[Index, Hashable]()
        if all(seen.setdefault(picked(key, rest), v) == v for key, v in values.items()):
            places = rest
    return places


def picked(index: Sequence[Any], places: Iterable[int]) -> Index:
    return tuple(index[place] for place in places)


class Notation:
    """`members` has the indices of each symbol, and `legend` a line for each symbol made here."""

    def __init__(self, model: Any, heads: Mapping[tuple[str, ...], str]) -> None:
        self.members: dict[str, dict[Index, None]] = {}
        self.legend: list[str] = []
        self.spelled: set[str] = set()
        """The symbols of which some members have been written one by one."""
        self._taken = set(heads.values())
        self._sets: dict[frozenset[Index], str] = {}
        self._initials: dict[frozenset[Index], str] = {}
        self._letters: dict[frozenset[Index], str] = {}
        self._params: list[tuple[str, dict[Index, Any]]] = []
        self._count = 0
        for each in model.component_objects((pyo.Set, pyo.RangeSet, pyo.Param)):
            path, outer = family(each.parent_block())
            head = heads.get((*path, each.getname())) or text.name(each.getname())
            if outer or each.is_indexed() != (each.ctype is pyo.Param):
                continue
            if each.ctype is pyo.Param and not each.mutable:
                self._params.append((head, {_tuple(k): v for k, v in each.sparse_items()}))
            elif each.ctype is not pyo.Param and each.isfinite():
                self._sets.setdefault(key := frozenset(map(_tuple, each)), head)
                self._initials.setdefault(key, each.local_name[0].lower())

    def declare(self, atom: Atom) -> None:
        self.members.setdefault(atom.head, {})[atom.index] = None

    def letter(self, values: Iterable[Any], used: Collection[str]) -> str:
        """The usual letter for an index with these values, primed until it is not `used`."""
        key = frozenset((value,) for value in values)
        if key not in self._letters:
            is_time = all(hasattr(value, "year") for (value,) in key)
            initial = self._initials.get(key, "")
            wanted = ["t"] * is_time + [initial] * (initial.isascii() and initial.isalpha())
            free = (c for c in (*wanted, *_LETTERS) if c not in self._taken)
            self._letters[key] = found = next(free, r"\nu")
            self._taken.add(found)
        found = self._letters[key]
        while found in used:
            found += "'"
        return found

    def conditions(
        self, indices: Collection[Index], letters: Sequence[str]
    ) -> list[tuple[int, str]]:
        """What says that the letters are one of the indices; each part with its last place."""
        if not letters:
            return []
        indices = list(dict.fromkeys(indices))
        for cut in range(1, len(letters)) if frozenset(indices) not in self._sets else ():
            left, right = ([i[part] for i in indices] for part in (slice(cut), slice(cut, None)))
            if len(set(left)) * len(set(right)) == len(indices):
                rest = self.conditions(right, letters[cut:])
                return self.conditions(left, letters[:cut]) + [(cut + k, c) for k, c in rest]
        which, last = text.grouped(list(letters)), len(letters) - 1
        if len(indices) == 1 and frozenset(indices) not in self._sets:
            return [(last, f"{which} = {text.label(indices[0])}")]
        return [(last, rf"{which} \in {self._set(indices)}")]

    def condition(self, indices: Collection[Index], letters: Sequence[str], given: int = 0) -> str:
        """The same in one piece, without what concerns only the first `given` places."""
        return r",\ ".join(
            each for last, each in self.conditions(indices, letters) if last >= given
        )

    def _set(self, indices: list[Index]) -> str:
        if (key := frozenset(indices)) not in self._sets:
            letter = self._letters.get(key, "S")
            self._sets[key] = symbol = (
                self.numbered("S")
                if len(letter) > 1 or letter in "sS"
                else rf"\mathcal{{{letter.upper()}}}"
            )
            self.legend.append(f"{symbol} {_described(indices)}")
        return self._sets[key]

    def numbered(self, letter: str) -> str:
        """A new set, or with a small letter a new function."""
        self._count += 1
        return (rf"\mathcal{{{letter}}}" if letter.isupper() else letter) + f"_{{{self._count}}}"

    def fresh(self, head: str) -> str:
        """The symbol, with a number in its superscript if it is taken."""
        found, count = head, 1
        while found in self._taken:
            count += 1
            found = f"{head[:-1]},{count}}}" if "^{" in head else f"{head}^{{({count})}}"
        self._taken.add(found)
        return found

    def data(
        self, values: Mapping[Index, float], head: str, meaning: str
    ) -> tuple[str, list[int], float]:
        """A symbol for the values, the places that index it, and the sign to put before it.

        A Param of the model serves if it has exactly these values.
        """
        width = len(next(iter(values)))
        for name, known in self._params if width <= _MOST_PLACES else ():
            for places in permutations(range(width), len(next(iter(known), ()))):
                for sign in (1.0, -1.0):
                    if all(known.get(picked(k, places)) == sign * v for k, v in values.items()):
                        return name, list(places), sign
        sign = -1.0 if max(values.values()) <= 0 and "line{" not in head else 1.0
        self.legend.append(f"{(head := self.fresh(head))} {meaning}")
        return head, depends_on(values), sign


def _tuple(index: Any) -> Index:
    return index if type(index) is tuple else (index,)


def _described(indices: list[Index]) -> str:
    first = [index[0] for index in indices]
    is_whole = len(indices[0]) == 1 and all(type(each) is int for each in first)
    if is_whole and max(first) - min(first) == len(first) - 1 > 2:
        return rf"= \{{{min(first)}, \dots, {max(first)}\}}"
    if len(indices) <= _MOST_LISTED and all(map(is_plain, indices)):
        return rf"= \{{{', '.join(map(text.label, indices))}\}}"
    return text.text(
        f" is a set of {len(indices)} {'indices' if len(indices[0]) == 1 else 'tuples'}"
    )
