"""What the figures share. Nothing here changes Matplotlib's settings."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter
from numpy.typing import ArrayLike

from jaxfwi.errors import InputError, floats
from jaxfwi.tables import printable

Style: TypeAlias = dict[str, Any]  # keywords for Matplotlib, each of which has a type of its own

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
BLUE, RED = COLOURS[:2]
MARKERS = "osD^vP*X<>"
NOT_TO_BE_TRUSTED = "Not to be trusted"
_DIGIT_WIDTH = 0.64  # as a share of the font's size
_PLAIN_POWERS = (-3, 5)  # numbers outside these powers of ten share a factor, written at the end of the axis


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def styled(defaults: Mapping[str, object], given: Mapping[str, object]) -> Style:
    """A line's properties. Short names are spelt out, so that a user's `lw` replaces our `linewidth`."""
    return dict(defaults) | normalize_kwargs(dict(given), Line2D)


def literal(text: object) -> str:
    """Users' text, kept from being typeset as mathematics or hidden from a legend."""
    text = printable(str(text)).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def title(ax: Axes, text: str) -> Axes:
    """Set a title that is shown exactly as it is written."""
    ax.set_title(literal(text))
    return ax


def legend(ax: Axes, **options: object) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(**{"fontsize": "small", "framealpha": 0.85} | options)


def space_ticks(ax: Axes) -> None:
    """Keep the numbers along the horizontal axis apart, however long they are and however narrow it is."""
    if ax.get_xscale() == "log":
        # Over a decade or two, Matplotlib labels the minor ticks too, as powers that run into each other.
        low, high = sorted(ax.get_xlim())
        ax.xaxis.set_minor_formatter(NullFormatter())
        if high < 200 * low:
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 6 * low else _SpacedLocator(ax))
            ax.xaxis.set_major_formatter("{x:g}")
    elif ax.get_xscale() == "linear":
        formatter = ScalarFormatter(useMathText=True)
        formatter.set_powerlimits(_PLAIN_POWERS)
        ax.xaxis.set(major_formatter=formatter, major_locator=_SpacedLocator(ax))


class _SpacedLocator(MaxNLocator):
    """Matplotlib allows about four digits for a label. This takes fewer ticks until the real labels fit."""

    def __init__(self, ax: Axes) -> None:
        super().__init__(steps=[1, 2, 2.5, 5, 10])
        self.ax = ax

    def __call__(self) -> Sequence[float]:
        axis, (left, right) = self.ax.xaxis, self.ax.get_xlim()
        room = axis.get_tick_space() * 3  # in sizes of the font, of which Matplotlib allows a label three
        for intervals in range(min(max(axis.get_tick_space(), 1), 9), 0, -1):
            self.set_params(nbins=intervals)
            ticks = self.tick_values(left, right)
            labels = axis.get_major_formatter().format_ticks(list(ticks))
            digits = max(len(label.removeprefix(r"$\mathdefault{").removesuffix("}$")) for label in labels)
            if (digits + 2) * _DIGIT_WIDTH <= room * abs((ticks[1] - ticks[0]) / (right - left)):
                break
        return ticks


def in_window(time: np.ndarray, window: ArrayLike | None) -> np.ndarray:
    """(samples,) which times lie in `window`."""
    if window is None:
        return np.ones(len(time), bool)
    ends = floats("window", window)
    if ends.shape != (2,) or np.count_nonzero(inside := (time >= ends[0]) & (time <= ends[1])) < 2:
        raise InputError(
            f"window: expected a first and a last time within {time[0]:g} to {time[-1]:g} s, got {window!r:.60}."
        )
    return inside
