"""What the pictures share: matplotlib on demand, colours, and labels that stay text."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bilevel_milp.errors import BilevelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, RED, GREEN = "#0072B2", "#D55E00", "#009E73"
ORANGE, PINK, SKY = "#E69F00", "#CC79A7", "#56B4E9"
INK, GREY, PALE = "#222222", "#8A8A8A", "#E6EDF3"
COLOURS = (BLUE, RED, GREEN, ORANGE, PINK, SKY, INK)


class MissingExtraError(BilevelError, ImportError):
    """matplotlib is not installed."""


def require_matplotlib() -> Any:
    """Return `pyplot`."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise MissingExtraError(
            "Plots need matplotlib. Install it with: pip install 'bilevel-milp[plot]'"
        ) from error
    return pyplot


def axes(ax: Axes | None, height: float = 4.0) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is None:
        ax = require_matplotlib().subplots(figsize=(6.4, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(text: object) -> str:
    """A user's name for something, safe from being read as mathematics."""
    return str(text).replace("$", r"\$")


def number(value: float, digits: int = 6) -> str:
    return f"{value + 0.0:.{digits}g}".replace("-", "\N{MINUS SIGN}")


def legend_below(ax: Axes, entries: dict[str, Any], columns: int = 2) -> None:
    """A legend that hides neither the data nor a title. `entries` maps each label to its artist."""
    from matplotlib.transforms import ScaledTranslation

    inches = 3.6 * ax.xaxis.label.get_fontproperties().get_size_in_points() / 72
    ax.legend(
        entries.values(),
        entries.keys(),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans),
        ncols=columns,
        frameon=False,
        borderaxespad=0,
        fontsize="small",
    )
