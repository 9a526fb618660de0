"""`read`: a model file and an AUX file become a `Problem`."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from bilevel_milp.arrays import Ints
from bilevel_milp.errors import listing
from bilevel_milp.formats import auxiliary, interdiction, pairs
from bilevel_milp.formats.auxiliary import Auxiliary, Reference
from bilevel_milp.formats.lp import read_lp
from bilevel_milp.formats.mps import read_mps
from bilevel_milp.formats.remarks import with_remarks
from bilevel_milp.formats.single_level import SingleLevel
from bilevel_milp.formats.source import Source, quoted, suggestion
from bilevel_milp.problem import LEADER, Objective, Problem

logger = logging.getLogger("bilevel_milp")


def read(path: str | PathLike[str], aux: str | PathLike[str] | None = None) -> Problem:
    """Read a bilevel problem from a model file (MPS or LP) and an AUX file, gzipped or not.

    `path` is either file, and the other is looked for beside it. With `aux`, `path` is the model
    file. Raises `FormatError` for a file that is missing, malformed or ambiguous.
    """
    source = Source.open(pairs.given_path(path))
    if aux is None and _kind(source) == "AUX":
        if pairs.stem_and_suffix(source.path)[1] in pairs.MODEL_SUFFIXES:
            raise _swapped(source, "model")
        said = auxiliary.parse_aux(source)
        source = Source.open(pairs.model_beside(source.path, said.model_file))
        return _divided(source, _parse_model(source), said)
    if aux is None and pairs.stem_and_suffix(source.path)[1] == ".aux":
        raise _swapped(source, "AUX")
    model = _parse_model(source)
    aux_source = Source.open(
        pairs.aux_beside(source.path) if aux is None else pairs.given_path(aux)
    )
    if _kind(aux_source, otherwise="AUX") != "AUX":
        raise _swapped(aux_source, "AUX")
    return _divided(source, model, auxiliary.parse_aux(aux_source))


def pair_of(path: str | PathLike[str], aux: str | PathLike[str] | None = None) -> tuple[Path, Path]:
    """The model file and the AUX file that `read` opens for these arguments."""
    path = pairs.given_path(path)
    if aux is not None:
        return path, pairs.given_path(aux)
    if _kind(source := Source.open(path)) != "AUX":
        return path, pairs.aux_beside(path)
    return pairs.model_beside(path, auxiliary.parse_aux(source).model_file), path


def _kind(source: Source, otherwise: str | None = None) -> str:
    """MPS, LP or AUX, by the first word outside comments or else by the extension."""
    first = re.match(r"(?:\s*+[*\\].*+)*+\s*+(\S*)", source.text)
    word = first[1].upper() if first else ""
    if word.startswith("@") or word in auxiliary.KEYWORDS:
        return "AUX"
    if word in ("NAME", "ROWS", "OBJSENSE"):
        return "MPS"
    if re.fullmatch("(MAX|MIN)(IMI[SZ]E|IMUM)?", word):
        return "LP"
    suffix = pairs.stem_and_suffix(source.path)[1]
    return otherwise or (
        "AUX" if suffix in pairs.AUX_SUFFIXES else "LP" if suffix == ".lp" else "MPS"
    )


def _parse_model(source: Source) -> SingleLevel:
    kind = _kind(source)
    if kind == "AUX":
        raise _swapped(source, "model")
    return read_lp(source) if kind == "LP" else read_mps(source)


def _swapped(source: Source, expected: str) -> Exception:
    cause = f"This should be the {expected} file, but is an {_kind(source)} file."
    return source.error(1, f"{cause} Are the two files swapped?")


def _divided(source: Source, model: SingleLevel, aux: Auxiliary) -> Problem:
    """Give the follower what the AUX file names."""
    if aux.budget is not None:
        model = interdiction.expanded(model, aux)
    own_columns = _places(aux, aux.columns, model.columns.names, "column", source.path)
    own_rows = _places(aux, aux.rows, model.rows.names, "row", source.path, model.unnumbered)
    columns = replace(model.columns, owner=_owners(len(model.columns), own_columns))
    rows = replace(model.rows, owner=_owners(len(model.rows), own_rows))
    cost = np.zeros(len(columns))
    cost[own_columns] = np.negative(aux.costs) if aux.maximize else aux.costs
    follower = with_remarks(Objective("follower", cost, maximize=aux.maximize), columns, source)
    name = aux.name or model.name or pairs.stem_and_suffix(source.path)[0]
    return Problem(columns, rows, model.objective, (follower,), name)


def _places(
    aux: Auxiliary,
    references: list[Reference],
    names: Sequence[str],
    what: str,
    model: Path,
    unnumbered: frozenset[str] = frozenset(),
) -> list[int]:
    place = {name: k for k, name in enumerate(names)}
    numbered = [k for k, name in enumerate(names) if name not in unnumbered]
    skipped = f", without the N row {listing(sorted(unnumbered))}" if unnumbered else ""
    shifted = False
    lines: dict[int, int] = {}
    for line, text, may_be_index in references:
        if may_be_index and re.fullmatch(r"[+-]?[0-9]{1,30}", text):
            if not 0 <= (index := int(text)) < len(numbered):
                count = f"its {len(numbered)} {what}s count from 0{skipped}"
                raise aux.source.error(line, f"'{model.name}' has no {what} {index}: {count}.")
            k = numbered[index]
            shifted |= k != index
        elif text in place:
            k = place[text]
        else:
            cause = f"'{model.name}' has no {what} {quoted(text)}.{suggestion(text, names)}"
            raise aux.source.error(line, cause)
        if k in lines:
            cause = f"The {what} {quoted(names[k])} appears twice, here and on line {lines[k]}."
            raise aux.source.error(line, cause)
        lines[k] = line
    if shifted:
        logger.warning(
            f"The indices in '{aux.source.path.name}' count the rows as MibS does{skipped}. "
            "To leave no doubt, give the rows by name."
        )
    return list(lines)


def _owners(size: int, followers: list[int]) -> Ints:
    owner = np.full(size, LEADER)
    owner[followers] = 0
    return owner
