"""The checker of certificates: all the code that a reader of one must trust.

It uses only Python's standard library, no solver and no tolerance. Read it in this order:
`statement`, `conditions`, `steps`, `records`, `proof`, `certificate`.
docs/certificate-format.md states the same rules in words.
"""


class InvalidError(Exception):
    """The certificate proves nothing, for this reason."""


def require(holds: object, reason: str) -> None:
    if not holds:
        raise InvalidError(reason)
