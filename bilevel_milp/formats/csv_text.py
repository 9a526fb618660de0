"""Keep a user's text from being run as a formula when a CSV file is opened in a spreadsheet."""

_RISKY = ("=", "+", "-", "@", "\t", "\r", "\n")


def as_text(cell: str) -> str:
    """`cell`, behind an apostrophe if a spreadsheet would take it for a formula."""
    return f"'{cell}" if cell.lstrip("' ").startswith(_RISKY) else cell


def from_text(cell: str) -> str:
    """The inverse of `as_text`."""
    return cell[1:] if cell.startswith("'") and as_text(cell) != cell else cell
