"""What the figures share: colours, labels, and the arrangement of panels. Matplotlib's settings are never changed."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter
from numpy.typing import ArrayLike

from jaxfwi.tables import printable

Style = dict[str, Any]  # keywords for Matplotlib, each of which has a type of its own
Panel = Callable[..., object]  # draws one plot on the axes that it is given as `ax`
Row = tuple[float, Sequence[Panel]]  # a height in inches, and the panels that stand side by side in it

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
BLUE, RED = COLOURS[:2]
MARKERS = "osD^vP*X<>"
_DIGIT_WIDTH = 0.64  # as a share of the font's size


def new_figure() -> Figure:
    """A figure that a notebook or `pyplot.show` will display. Commands bring their own, and never import pyplot."""
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained")


def axes(ax: Axes | None) -> Axes:
    """The user's axes, or new ones."""
    return ax or new_figure().subplots()


def arrange(figure: Figure, rows: Sequence[Row], *tall: tuple[float, Panel]) -> Figure:
    """Size a figure, and draw rows of panels in it.

    Args:
        tall: panels that stand to the left of the rows, at the figure's whole height, each with its width in inches.
    """
    heights = [height for height, _ in rows]
    widths = [*(width for width, _ in tall), 11 if not tall or max(len(panels) for _, panels in rows) > 1 else 6.5]
    figure.set_size_inches(sum(widths), sum(heights))
    cells = figure.add_gridspec(len(rows), len(widths), width_ratios=widths, height_ratios=heights)
    for column, (_, panel) in enumerate(tall):
        panel(ax=figure.add_subplot(cells[:, column]))
    for row, (_, panels) in enumerate(rows):
        # Rows of one panel stay in the figure's own grid, and so line up with each other.
        cell = cells[row, -1]
        parts = cell.subgridspec(1, len(panels))
        for column, panel in enumerate(panels):
            panel(ax=figure.add_subplot(parts[column] if len(panels) > 1 else cell))
    return figure


def in_threes(height: float, panels: Sequence[Panel]) -> list[Row]:
    """As many rows as the panels need."""
    return [(height, panels[first : first + 3]) for first in range(0, len(panels), 3)]


def finish(ax: Axes, corner: str = "best", **properties: object) -> Axes:
    """Set properties such as labels and limits, space the ticks, and add a legend if anything drawn has a label."""
    ax.set(**properties)
    space_ticks(ax)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc=corner, fontsize="small", framealpha=0.85)  # type: ignore[call-overload]
    return ax


def caution(ax: Axes, text: str = "Not to be trusted") -> None:
    """Warn above a figure, clear of any title."""
    ax.set_title(text, color=RED, fontsize="medium", loc="right")


def literal(text: object) -> str:
    """Users' text, kept from being typeset as mathematics or hidden from a legend."""
    text = printable(str(text)).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def title(ax: Axes, text: str) -> Axes:
    """Set a title that is shown exactly as it is written."""
    ax.set_title(literal(text))
    return ax


def styled(given: Mapping[str, object], **defaults: object) -> Style:
    """A line's properties. Short names are spelt out, so that a user's `lw` replaces our `linewidth`."""
    return defaults | normalize_kwargs(dict(given), Line2D)


def draw_rows(ax: Axes, x: ArrayLike, y: ArrayLike, line: Mapping[str, object], **defaults: object) -> None:
    """A curve for each row of `x` and `y`, which broadcast. They are one line with gaps, and one entry in a legend."""
    points = np.array(np.broadcast_arrays(np.atleast_2d(x), y), float)
    ax.plot(*np.insert(points, points.shape[-1], np.nan, axis=-1).reshape(2, -1), **styled(line, **defaults))


def usual_spacing(places: np.ndarray) -> float:
    """The median step between places along an axis, or 1 if all are the same."""
    steps = np.diff(np.sort(places))
    steps = steps[steps > 1e-3 * np.ptp(places) / len(places)]  # a split spread has pairs that differ by rounding
    return float(np.median(steps)) if len(steps) else 1.0


def as_columns(centres: np.ndarray, values: np.ndarray, widest: float) -> tuple[np.ndarray, np.ndarray]:
    """An image that has a column at each of n increasing `centres`, and is blank where they are far apart.

    Args:
        values: (n, samples) each column's.
        widest: the greatest width of a column, in usual spacings.

    Returns:
        The (2n,) sides of the columns, and the (samples, 2n − 1) image. Between every two columns goes one of NaN,
        which has no width unless there is a hole.
    """
    usual = usual_spacing(centres)
    half = np.r_[usual, np.diff(centres).clip(max=widest * usual), usual] / 2
    sides = np.ravel([centres - half[:-1], centres + half[1:]], "F")
    return sides, np.insert(values, range(1, len(values)), np.nan, axis=0).T


def edges_of(centres: np.ndarray) -> np.ndarray:
    """(n + 1,) the edges of n even cells."""
    return centres[0] + (centres[1] - centres[0]) * (np.arange(len(centres) + 1) - 0.5)


def space_ticks(ax: Axes) -> None:
    """Keep the numbers along the horizontal axis apart, however long they are and however narrow it is."""
    if ax.get_xscale() == "log":
        # Over a decade or two, Matplotlib labels the minor ticks too, as powers that run into each other.
        low, high = sorted(ax.get_xlim())
        ax.xaxis.set_minor_formatter(NullFormatter())
        if high < 200 * low:
            locator = LogLocator(subs=(1, 2, 5)) if high > 6 * low else _SpacedLocator(ax)
            ax.xaxis.set(major_formatter="{x:g}", major_locator=locator)
    elif ax.get_xscale() == "linear":
        formatter = ScalarFormatter(useMathText=True)
        formatter.set_powerlimits((-3, 5))  # beyond these powers of ten, a shared factor is written at the axis's end
        ax.xaxis.set(major_formatter=formatter, major_locator=_SpacedLocator(ax))


class _SpacedLocator(MaxNLocator):
    """Matplotlib allows about four digits for a label. This takes fewer ticks until the real labels fit."""

    def __init__(self, ax: Axes) -> None:
        super().__init__(steps=[1, 2, 2.5, 5, 10])
        self.ax = ax

    def __call__(self) -> Sequence[float]:
        axis, (left, right) = self.ax.xaxis, self.ax.get_xlim()
        room = axis.get_tick_space()  # in labels, each of which Matplotlib allows three sizes of the font
        for intervals in range(min(room, 9) or 1, 0, -1):
            self.set_params(nbins=intervals)
            ticks = self.tick_values(left, right)
            labels = axis.get_major_formatter().format_ticks(list(ticks))
            digits = max(len(label.removeprefix(r"$\mathdefault{").removesuffix("}$")) for label in labels)
            if (digits + 2) * _DIGIT_WIDTH <= 3 * room * abs((ticks[1] - ticks[0]) / (right - left)):
                break
        return ticks
