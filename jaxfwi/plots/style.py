"""What the figures share. Nothing here changes Matplotlib's settings."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
BLUE, RED, GREEN = COLOURS[:3]
MARKERS = "osD^vP*X<>"


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def styled(defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """A line's properties. Short names are spelt out, so that a user's `lw` replaces our `linewidth`."""
    return defaults | normalize_kwargs(given, Line2D)


def literal(text: Any) -> str:
    """Users' text, kept from being typeset as mathematics or hidden from a legend."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def title(ax: Axes, text: str) -> Axes:
    """Set a title that is shown exactly as it is written."""
    ax.set_title(literal(text))
    return ax


def legend(ax: Axes, **options: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(**{"fontsize": "small", "framealpha": 0.85} | options)
