"""The files that bilevel problems and their solutions are exchanged in."""

from bilevel_milp.formats.reading import read
from bilevel_milp.formats.result_reader import load
from bilevel_milp.formats.tex.document import latex
from bilevel_milp.formats.writing import write

__all__ = ["latex", "load", "read", "write"]
