"""A model of any kind, alone or as a result found it."""

import numpy as np
from matplotlib.axes import Axes

from jaxfwi import Bounds, GridModel, Result
from jaxfwi.earth.parameters import rows_of
from jaxfwi.errors import InputError
from jaxfwi.plots.grids import draw_grid
from jaxfwi.plots.profiles import Profile, draw_profile
from jaxfwi.plots.style import BLUE, Style, axes, caution, literal, styled
from jaxfwi.posterior.local import LEVEL
from jaxfwi.tables import supported

_MOST_NAMES = 22  # of more unknowns, only some are labelled


def model(
    shown: Profile | GridModel | Result,
    reference: Profile | None = None,
    bounds: Bounds | None = None,
    *,
    quantity: str | None = None,
    label: str | None = None,
    ax: Axes | None = None,
    **line: object,
) -> Axes:
    """A model, a batch of them, a log, or a result with its bounds and intervals.

    What lies below the depth of investigation is hatched. A grid is drawn as an image under any relief, and that
    takes the keywords. A result of `Parameters` with no model is drawn as its unknowns, each with its interval,
    within its range.

    Args:
        reference: a model or log to draw behind it.
        quantity: "velocity", "shear_velocity", "density" or "q". By default, shear velocity if a model has solids.
        line: Matplotlib's properties for the line.
    """
    ax, result = axes(ax), shown if isinstance(shown, Result) else None
    subject = shown.model if isinstance(shown, Result) else shown
    if isinstance(subject, GridModel):
        draw_grid(ax, subject, result.seen if result else None, quantity, line)
        ax.set_title(literal(label or ax.get_title()))
    elif result and isinstance(subject, dict):
        if any(given is not None for given in (reference, bounds, quantity)):
            raise InputError("reference, bounds, quantity: this result has no model. Call result.plot() without them.")
        _draw_unknowns(ax, result, styled(line, color=BLUE, label=label and literal(label)))
    else:
        draw_profile(ax, subject, result, reference, bounds, quantity, label, line)
    if result and not result.converged:
        caution(ax)
    return ax


def _draw_unknowns(ax: Axes, result: Result, line: Style) -> None:
    """A row for each unknown. Their units differ, so each is placed within its own range, and its numbers are given."""
    found, ranges = result.parameters, rows_of(result.bounds)
    first, last = np.transpose([ranges[name] for name in found.index])
    numbers = found[["value", "low", "high"]].to_numpy()
    value, low, high = (numbers.T - first) / (last - first)
    rows, step = np.arange(len(found)), 1 + len(found) // _MOST_NAMES
    ax.hlines(
        rows, low.clip(0), high.clip(max=1), line["color"], lw=8 / step, alpha=0.35, label=f"{LEVEL:.0%} interval"
    )
    ax.plot(value, rows, "|", markersize=12 / step, clip_on=False, **line)
    form = "{}\n{} ({} to {})" if len(found) < _MOST_NAMES / 2 else "{}: {} ({} to {})"
    labels = [form.format(literal(name), *supported(*each)) for name, each in zip(found.index, numbers, strict=True)]
    ax.set_yticks(rows[::step], labels[::step], fontsize="small")
    ax.set(xlabel="place within its range", xlim=(0, 1), ylim=(len(found) - 0.5, -0.8))
    ax.legend(loc="upper right", fontsize="small")
