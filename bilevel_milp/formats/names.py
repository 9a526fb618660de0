"""Make names legal in a file, without letting two of them become one."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from bilevel_milp.formats import auxiliary, mps_sections

_LONGEST = 150  # Readers stop at 255 characters, and some earlier.
_MPS_RESERVED = {*mps_sections.KEYWORDS, *auxiliary.KEYWORDS, "'MARKER'", "MARKER"}


def legal_names(names: Sequence[str], spelling: Callable[[str], str]) -> list[str]:
    """`names`, respelt where they must be. One that is legal already stays as it is."""
    spelt = [spelling(name) for name in names]
    order = sorted(range(len(names)), key=lambda k: spelt[k] != names[k])
    for k, name in zip(order, distinct([spelt[k] for k in order]), strict=True):
        spelt[k] = name
    return spelt


def distinct(names: Sequence[str], taken: Iterable[str] = ()) -> list[str]:
    """`names`, with a number added to each that repeats an earlier or a `taken` one."""
    used, wanted, result = set(taken), set(names), []
    repeats: Counter[str] = Counter()
    for name in names:
        candidate = name
        while candidate in used or (candidate != name and candidate in wanted):
            repeats[name] += 1
            candidate = f"{name}_{repeats[name] + 1}"
        used.add(candidate)
        result.append(candidate)
    return result


def mps_spelling(name: str) -> str:
    """One word that neither an MPS nor an AUX reader takes for a keyword or a comment."""
    word = name.replace(" ", "_").replace("\N{MINUS SIGN}", "-").replace(mps_sections.SPACE, "_")
    if not word.isprintable():
        word = "".join(letter if letter.isprintable() else "_" for letter in word)
    if not word or word[0] in "*$@" or word.upper() in _MPS_RESERVED:
        word = f"_{word}"
    return word[:_LONGEST]


def portable_spelling(name: str) -> str:
    """A name that is legal in LP files too, whose rules are far stricter."""
    letters = unicodedata.normalize("NFKD", name).replace("[", "(").replace("]", ")")
    word = "".join(letter for letter in letters if not unicodedata.combining(letter))
    word = re.sub(r"[^A-Za-z0-9_().,]", "_", word)
    if not re.match("[A-Za-z_]", word) or _LP_RESERVED.match(word) or word.upper() in _MPS_RESERVED:
        word = f"_{word}"
    return word[:_LONGEST]


_LP_RESERVED = re.compile(
    r"inf|nan|e\d|(e|m(in|ax)(imi[sz]e|imum)?|s\.?t\.?|subject|such|bounds?|free|end|sos[12]?|s[12]"
    r"|bin(ary|aries)?|gen(erals?)?|int(egers?)?|semis?)$",
    re.I,
)
