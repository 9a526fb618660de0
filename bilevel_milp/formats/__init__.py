"""The files that bilevel problems and their solutions are exchanged in."""

from bilevel_milp.formats.reading import read

__all__ = ["read"]
