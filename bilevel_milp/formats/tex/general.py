"""The general row behind the rows of one indexed component.

Terms with the same symbols form a group. In a group, each index of a symbol is an index of the row
(perhaps shifted by one), a constant, or else summed over. Coefficients that differ become a data
symbol. Whatever has no simpler pattern is a sum over a set that depends on the row, so the general
row always states exactly the rows that were given.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice, pairwise, product
from typing import Any, NamedTuple

from bilevel_milp.formats.tex import text
from bilevel_milp.formats.tex.notation import Notation, depends_on, is_plain, picked
from bilevel_milp.formats.tex.terms import NUMBER, SYMBOL, Atom, Factor, Index, Product, Sum

_MOST_SPELLED = 5  # Terms of a lone row that may be written one by one.
_MOST_SHIFTED = 3  # With more terms of one symbol in a row, they are a sum.
_MOST_TRIED = 64

Key = tuple[Index, Index]


class Entry(NamedTuple):
    """One term of one row. `vector` has the indices of all its atoms."""

    row: Index
    vector: Index
    factors: Product
    weight: float


class Shift(NamedTuple):
    """An index of a term as the row's index at `place`, moved by `step`.

    Whole numbers move by arithmetic, modulo `period` if there is one, and others along `order`.
    """

    place: int
    step: int = 0
    period: int = 0
    order: Mapping[Any, Any] | None = None

    def at(self, row: Index) -> Any:
        value = row[self.place]
        if self.order is not None:
            return self.order.get(value)
        if not self.step:
            return value
        if type(value) is not int:
            return None
        return (value + self.step) % self.period if self.period else value + self.step

    def tex(self, letters: Sequence[str]) -> str:
        letter = letters[self.place]
        if self.order is not None:
            return rf"\operatorname{{{'prev' if self.step < 0 else 'next'}}}({letter})"
        moved = f"{letter}{self.step:+}" if self.step else letter
        return rf"({moved}) \bmod {self.period}" if self.period else moved


class Written(NamedTuple):
    """`terms` have a sign each. `rows` are those given, with their data as symbols."""

    terms: list[tuple[float, str]]
    rows: dict[Index, Sum]


class General:
    """Writes sums for rows with these indices. `name` is the component's, for the legend."""

    def __init__(
        self, notation: Notation, indices: Sequence[Index], name: str, spell: bool = False
    ) -> None:
        """With `spell`, a lone row's short sums are written term by term."""
        self._notation, self._indices, self._name, self._spell = notation, indices, name, spell
        self.letters: list[str] = []
        for place in range(len(indices[0])):
            self.letters.append(notation.letter((index[place] for index in indices), self.letters))

    def quantifier(self, given: int = 0) -> str:
        condition = self._notation.condition(self._indices, self.letters, given)
        return condition and rf"\forall\, {condition}"

    def written(self, rows: Mapping[Index, Sum], constant: str = "", meaning: str = "") -> Written:
        """`constant` is the symbol for constant terms that differ, and `meaning` its legend."""
        groups: dict[tuple[Any, ...], list[Entry]] = {}
        for row, terms in rows.items():
            for stated, weight in terms.items():
                factors = _own_first(stated, row)
                vector = tuple(part for f in factors for atom in f.atoms for part in atom.index)
                entry = Entry(row, vector, factors, weight)
                groups.setdefault(tuple(f.shape for f in factors), []).append(entry)
        if constants := groups.pop((), None):
            weights = {entry.row: entry.weight for entry in constants}
            groups[()] = [Entry(row, (), (), weights.get(row, 0.0)) for row in rows]
        found = Written([], {row: {} for row in rows})
        for entries in (part for group in groups.values() for part in self._parts(group)):
            entries = self._with_data(entries, constant, meaning)
            found.terms.append(self._term(entries))
            for row, _, factors, weight in entries:
                found.rows[row][factors] = found.rows[row].get(factors, 0.0) + weight
        return found

    def _parts(self, entries: list[Entry]) -> Iterator[list[Entry]]:
        """Split a group where its parts have simpler patterns than the whole."""
        if len({(entry.row, entry.vector) for entry in entries}) < len(entries):
            seen, layers = (
                Counter[Any](),
                dict[int, list[Entry]](),
            )  # As in log(x + 1) + log(x + 2).
            for entry in entries:
                seen[entry.row, entry.vector] += 1
                layers.setdefault(seen[entry.row, entry.vector], []).append(entry)
            yield from (part for layer in layers.values() for part in self._parts(layer))
        elif self._is_spelled(entries):
            self._notation.spelled |= {a.head for f in entries[0].factors for a in f.atoms}
            yield from ([entry] for entry in entries)
        elif (parts := self._shifted_parts(entries)) or (parts := _diagonal_parts(entries)):
            yield from parts
        elif self._is_incidence(entries):
            yield [entry for entry in entries if entry.weight > 0]
            yield [entry for entry in entries if entry.weight < 0]
        else:
            yield entries

    def _is_spelled(self, entries: list[Entry]) -> bool:
        if len(self._indices) > 1 or len(entries) > _MOST_SPELLED or not entries[0].vector:
            return False
        if not all(is_plain(entry.vector) for entry in entries):
            return False
        if self._spell:
            return True
        free = [p for p, kind in enumerate(self._kinds(entries)) if kind == p]
        return any({e.vector[p] for e in entries} != set(self._domain(entries, p)) for p in free)

    def _ranges(self, entries: list[Entry], places: Sequence[int]) -> dict[Index, frozenset[Index]]:
        found: dict[Index, set[Index]] = {row: set() for row in self._indices}
        for entry in entries:
            found[entry.row].add(picked(entry.vector, places))
        return {row: frozenset(each) for row, each in found.items()}

    def _is_plain_sum(self, entries: list[Entry]) -> bool:
        """Whether every row that has such terms sums over the same set."""
        free = [p for p, kind in enumerate(self._kinds(entries)) if kind == p]
        return bool(free) and len(set(self._ranges(entries, free).values()) - {frozenset()}) == 1

    def _is_incidence(self, entries: list[Entry]) -> bool:
        """Whether, in each row, the terms differ only in their signs."""
        sizes = {(entry.row, abs(entry.weight)) for entry in entries}
        counts = Counter(entry.row for entry in entries)
        is_mixed = min(e.weight for e in entries) < 0 < max(e.weight for e in entries)
        return is_mixed and len(sizes) == len(counts) and max(counts.values()) > 1

    def _shifted_parts(self, entries: list[Entry]) -> list[list[Entry]]:
        """The group as terms that follow the row's index, as in `x[t] - x[t - 1]`; or none."""
        counts = Counter(entry.row for entry in entries)
        if not 1 < max(counts.values()) <= _MOST_SHIFTED or len(counts) < 2:
            return []
        is_uniform = len({entry.weight for entry in entries}) == 1
        if (is_uniform or len(counts) <= _MOST_SHIFTED) and self._is_plain_sum(entries):
            return []
        left, parts = {(entry.row, entry.vector): entry for entry in entries}, []
        while left:
            keys = max(self._patterns(left, entries), key=len, default=[])
            if len(keys) < max(2, len(counts) / 2):
                return []
            parts.append([left.pop(key) for key in keys])
        return parts

    def _patterns(self, left: Mapping[Key, Entry], entries: list[Entry]) -> Iterator[list[Key]]:
        """For each way to read a term of the middle row, the terms of all rows that agree."""
        rows = list(dict.fromkeys(row for row, _ in left))
        middle = rows[len(rows) // 2]
        for seed in (vector for row, vector in left if row == middle):
            choices: list[list[Shift | None]] = [
                [*(s for s in self._shifts(entries, p) if s.at(middle) == value), None]
                for p, value in enumerate(seed)
            ]
            for shifts in filter(any, islice(product(*choices), _MOST_TRIED)):
                pattern = list(zip(shifts, seed, strict=True))
                keys = ((row, tuple(s.at(row) if s else v for s, v in pattern)) for row in rows)
                yield [key for key in keys if key in left]

    def _domain(self, entries: list[Entry], place: int) -> list[Any]:
        """All the values that the symbol has at this place of the vector."""
        for atom in (atom for factor in entries[0].factors for atom in factor.atoms):
            if place < len(atom.index):
                known = self._notation.members.get(atom.head, ())
                values = [index[place] for index in known if len(index) == len(atom.index)]
                return list(dict.fromkeys(values))
            place -= len(atom.index)
        raise IndexError(place)

    def _shifts(self, entries: list[Entry], place: int) -> Iterator[Shift]:
        places = range(len(self.letters))
        yield from map(Shift, places)
        domain = self._domain(entries, place)
        for step in (-1, 1):
            if all(type(value) is int for value in domain):
                yield from (Shift(q, step) for q in places)
                if set(domain) == set(range(len(domain))):
                    yield from (Shift(q, step, len(domain)) for q in places)
            elif all(hasattr(value, "year") for value in domain):
                ordered = sorted(domain)[::step]
                order = dict(pairwise(ordered))
                yield from (Shift(q, step, order=order) for q in places)

    def _kinds(self, entries: list[Entry]) -> list[Shift | int | None]:
        """For each place of the vector: a `Shift`, None for a constant, or else the first place
        that always has the same value. A place that names itself is summed over."""
        kinds: list[Shift | int | None] = []
        is_rare = 2 * len({e.row for e in entries}) < len(self._indices)  # A shift would be chance.
        for p in range(len(entries[0].vector)):
            is_constant = all(entry.vector[p] == entries[0].vector[p] for entry in entries)
            shifts = self._shifts(entries, p)
            shifts = islice(shifts, len(self.letters)) if is_constant or is_rare else shifts
            fits = (s for s in shifts if all(s.at(e.row) == e.vector[p] for e in entries))
            same = (q for q in range(p + 1) if all(e.vector[q] == e.vector[p] for e in entries))
            kinds.append(next(fits, None) or (None if is_constant else next(same)))
        return kinds

    def _with_data(self, entries: list[Entry], constant: str, meaning: str) -> list[Entry]:
        """The entries with one weight, and the same numbers in their nonlinear factors."""
        first = entries[0]
        for k, factor in enumerate(first.factors):
            for n in reversed(range(len(factor.numbers))):
                values = [entry.factors[k].numbers[n] for entry in entries]
                atoms, _ = self._named(
                    entries, values, f"a^{{{self._name}}}", self._of("are numbers")
                )
                if atoms:
                    entries = [
                        _with_atom(e, k, n, atom) for e, atom in zip(entries, atoms, strict=True)
                    ]
        heads = [f.atoms[0].head for f in first.factors if f.expression is None and not f.is_data]
        if first.factors:
            of = r"\,".join(heads)
            constant, meaning = (
                f"a^{{{self._name}}}",
                self._of(f"are coefficients{' of ' * bool(of)}", of),
            )
        elif not constant:
            constant, meaning = f"b^{{{self._name}}}", self._of("are constants")
        atoms, sign = self._named(entries, [entry.weight for entry in entries], constant, meaning)
        if not atoms:
            return entries
        return [
            Entry(e.row, atom.index + e.vector, (Factor((atom,), True), *e.factors), sign)
            for e, atom in zip(entries, atoms, strict=True)
        ]

    def _of(self, what: str, symbol: str = "") -> str:
        return f"{text.text(f' {what}')} {symbol} {text.text(' in ')} {self._name}"

    def _named(
        self, entries: list[Entry], values: list[float], head: str, meaning: str
    ) -> tuple[list[Atom], float]:
        if len(set(values)) == 1:
            return [], 1.0
        free = [p for p, kind in enumerate(self._kinds(entries)) if kind == p]
        keys = [entry.row + picked(entry.vector, free) for entry in entries]
        head, places, sign = self._notation.data(
            dict(zip(keys, values, strict=True)), head, meaning
        )
        return [Atom(head, picked(key, places)) for key in keys], sign

    def _term(self, entries: list[Entry]) -> tuple[float, str]:
        first, kinds = entries[0], self._kinds(entries)
        free = [p for p, kind in enumerate(kinds) if kind == p]
        letters: dict[int, str] = {}
        for p in free:
            twins = (q for q, kind in enumerate(kinds) if kind == p)
            values = next(filter(None, (self._domain(entries, q) for q in twins)), None)
            used = [*self.letters, *letters.values()]
            letters[p] = self._notation.letter(values or (e.vector[p] for e in entries), used)
        prefix = self._range(entries, kinds, letters)
        subscripts = (
            text.label(value)
            if kind is None
            else kind.tex(self.letters)
            if isinstance(kind, Shift)
            else letters[kind]
            for kind, value in zip(kinds, first.vector, strict=True)
        )
        factors = Counter(_factor(factor, subscripts) for factor in first.factors)
        parts = [
            each if power == 1 else f"{_base(each)}^{{{power}}}" for each, power in factors.items()
        ]
        size = abs(first.weight)
        number = [text.number(size)] * (size != 1 or not parts)
        between = r" \cdot " if parts and parts[0].lstrip("{")[0].isdigit() else r"\,"
        body = prefix + r"\,".join(parts)
        return first.weight, between.join(filter(None, [*number, body]))

    def _range(
        self, entries: list[Entry], kinds: list[Shift | int | None], letters: dict[int, str]
    ) -> str:
        """What stands before the term. An index that the row determines becomes a function."""
        notation, free, own = self._notation, list(letters), list(letters.values())
        ranges = self._ranges(entries, free)
        if len(distinct := set(ranges.values()) - {frozenset()}) == 1:
            summed = notation.condition([picked(e.vector, free) for e in entries], own)
            return self._indicator(ranges) + (summed and rf"\sum_{{{summed}}} ")
        arguments = ",".join(picked(self.letters, depends_on(ranges)))
        symbol = next(
            atom for factor in reversed(entries[0].factors) for atom in factor.atoms if atom.index
        )
        signs = {entry.weight > 0 for entry in entries}
        side = "" if len(signs) > 1 else " added" if signs.pop() else " subtracted"
        where = f"{symbol.head} {text.text(f'{side} in ')} {self._name}"
        if max(map(len, distinct)) == 1:
            for p in free:
                letters[p] = f"{notation.numbered(letters[p].rstrip(chr(39)))}({arguments})"
                notation.legend.append(f"{letters[p]} {text.text(' is the index of ')} {where}")
            return self._indicator(ranges)
        if (members := self._members(entries, kinds)) is not None:
            index = [
                k.tex(self.letters) if isinstance(k, Shift) else letters[p]
                for p, k in enumerate(kinds)
            ]
            return rf"\sum_{{{','.join(own)} \,:\, {notation.condition(members, index)}}} "
        found = f"{notation.numbered('S')}({arguments})"
        notation.legend.append(f"{found} {text.text(' holds the indices of ')} {where}")
        return rf"\sum_{{{text.grouped(own)} \in {found}}} "

    def _indicator(self, ranges: Mapping[Index, frozenset[Index]]) -> str:
        """For a term that only some rows have."""
        if all(ranges.values()):
            return ""
        places = depends_on({row: bool(each) for row, each in ranges.items()})
        having = [picked(row, places) for row, each in ranges.items() if each]
        return rf"\mathbf{{1}}[{self._notation.condition(having, picked(self.letters, places))}]\,"

    def _members(self, entries: list[Entry], kinds: list[Shift | int | None]) -> list[Index] | None:
        """The symbol's indices, if each row has all that agree with it, as of arcs from a node."""
        atoms = [atom for factor in entries[0].factors for atom in factor.atoms]
        tied = {p: k.place for p, k in enumerate(kinds) if isinstance(k, Shift) and not k.step}
        if len(atoms) != 1 or not tied or any(k != p for p, k in enumerate(kinds) if p not in tied):
            return None
        members = [m for m in self._notation.members.get(atoms[0].head, ()) if len(m) == len(kinds)]
        counts = Counter(picked(member, tied) for member in members)
        expected = sum(counts[picked(row, tied.values())] for row in self._indices)
        return members if expected == len(entries) else None


def _diagonal_parts(entries: list[Entry]) -> list[list[Entry]]:
    """`a x[i] + b sum(x[j], j != i)` as `(a - b) x[i] + b sum(x[j])`, as in a Cournot game."""
    diagonal = [entry for entry in entries if entry.vector == entry.row]
    own, others = {e.weight for e in diagonal}, {e.weight for e in entries if e.vector != e.row}
    if len(own) != 1 or len(others) != 1 or own == others or len(diagonal) < 2:
        return []
    (a,), (b,) = own, others
    is_whole = len(entries) == len(diagonal) ** 2
    weighted = ((diagonal, a - b), (entries, b)) if is_whole else ()
    return [[entry._replace(weight=weight) for entry in part] for part, weight in weighted]


def _own_first(factors: Product, row: Index) -> Product:
    """In `x[i] * x[j]`, the factor with the row's index goes first."""
    if len(factors) < 2:
        return factors
    return tuple(sorted(factors, key=lambda f: (f.shape, f.atoms[0].index[: len(row)] != row)))


def _with_atom(entry: Entry, k: int, n: int, atom: Atom) -> Entry:
    """The entry with the atom in the place of number `n` of its factor `k`."""
    factor = entry.factors[k]
    pieces = factor.template.split(NUMBER)
    before, after = NUMBER.join(pieces[: n + 1]), NUMBER.join(pieces[n + 1 :])
    place = before.count(SYMBOL)
    factor = replace(
        factor,
        template=before + SYMBOL + after,
        atoms=(*factor.atoms[:place], atom, *factor.atoms[place:]),
        numbers=factor.numbers[:n] + factor.numbers[n + 1 :],
    )
    factors = (*entry.factors[:k], factor, *entry.factors[k + 1 :])
    vector = tuple(part for each in factors for one in each.atoms for part in one.index)
    return entry._replace(vector=vector, factors=factors)


def _factor(factor: Factor, subscripts: Iterator[str]) -> str:
    atoms, numbers, found = iter(factor.atoms), iter(factor.numbers), ""
    for character in factor.template:
        if character == SYMBOL:
            index = ",".join(islice(subscripts, len((atom := next(atoms)).index)))
            character = f"{atom.head}_{{{index}}}" if index else f"{atom.head} "
        found += text.number(next(numbers)) if character == NUMBER else character
    return found.strip()


def _base(factor: str) -> str:
    return (
        rf"\left({factor}\right)"
        if "^" in factor or "\\left" in factor or "\\frac" in factor
        else factor
    )
