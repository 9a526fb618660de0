"""Given either file of a pair, find the other."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path, PureWindowsPath

from bilevel_milp.errors import FormatError

MODEL_SUFFIXES = (".mps", ".lp")
AUX_SUFFIXES = (".aux", ".txt")


def given_path(path: str | PathLike[str]) -> Path:
    """The path with `~` expanded. A name like `~draft.mps` is no user's, and stays as it is."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)


def stem_and_suffix(path: Path) -> tuple[str, str]:
    """Both without any `.gz`, and the suffix in lower case."""
    plain = Path(path.stem) if path.suffix.lower() == ".gz" else path
    return plain.stem, plain.suffix.lower()


def aux_beside(model: Path) -> Path:
    stem = stem_and_suffix(model)[0]
    found = _first_file(model, [stem + suffix for suffix in AUX_SUFFIXES])
    if found is None:
        cause = f"There is no AUX file '{stem}.aux' or '{stem}.txt' beside it."
        raise FormatError(model, None, f"{cause} Name one with aux= or --aux.")
    return found


def model_beside(aux: Path, stated: str) -> Path:
    """The model with the AUX file's stem, or else the one that it names, which is often stale."""
    stem, named = stem_and_suffix(aux)[0], PureWindowsPath(stated).name
    names = [stem + suffix for suffix in MODEL_SUFFIXES]
    if named:
        names.insert(0 if stem_and_suffix(Path(named))[0] == stem else len(names), named)
    found = _first_file(aux, names)
    if found is None:
        tried = " or ".join(f"'{name}'" for name in dict.fromkeys(names))
        cause = f"There is no model file {tried} beside it."
        raise FormatError(aux, None, f"{cause} Give the model file, and this one as aux= or --aux.")
    return found


def _first_file(partner: Path, names: Iterable[str]) -> Path | None:
    """The first of `names` beside `partner`, gzipped or not, whatever its extension's case."""
    try:
        present = sorted(path.name for path in partner.parent.iterdir() if path != partner)
    except OSError as error:
        raise FormatError(partner, None, f"Its folder cannot be listed: {error}.") from error
    for name in names:
        stem = stem_and_suffix(Path(name))[0]
        for wanted in (name, f"{name}.gz"):
            alike = [each for each in present if each.lower() == wanted.lower()]
            for each in sorted(alike, key=lambda each: each != wanted):
                if each.startswith(stem) and (partner.parent / each).is_file():
                    return partner.parent / each
    return None
