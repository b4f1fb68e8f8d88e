"""Whole figures, put together from the single plots."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxfwi import GridModel, Posterior, Result, Section, Study
from jaxfwi.earth.grid import leading_property
from jaxfwi.errors import expect
from jaxfwi.inversion.wording import has_units
from jaxfwi.plots import convergence, histogram, model, success
from jaxfwi.plots.fits import fit_rows
from jaxfwi.plots.grids import draw_half_widths, draw_vs30
from jaxfwi.plots.posteriors import posterior_overview
from jaxfwi.plots.sections import section_overview
from jaxfwi.plots.style import BLUE, Panel, Row, arrange, literal, new_figure
from jaxfwi.saved import Saved
from jaxfwi.tables import without_units

_LONG = 3.3  # times its depth


def overview(shown: Saved, reference: Any = None, figure: Figure | None = None) -> Figure:
    """A result's model, fits and convergence, a study's success and cost, a section, or a posterior's bands.

    It takes and returns a figure. Gathers are shown as observed, modelled and residual, and over solids as
    two dispersion images too. Each set of `Observations` has a panel of its own. The `reference` is a true
    model or a log, to draw with a result or a posterior.
    """
    expect("shown", shown, Result, Study, Section, Posterior)
    figure = figure or new_figure()
    if shown.title:
        figure.suptitle(literal(shown.title))
    match shown:
        case Result():
            _result_overview(shown, reference, figure)
        case Posterior():
            posterior_overview(shown, reference, figure)
        case Section():
            section_overview(shown, figure)
        case Study():
            rated = shown.truth and len(shown.runs)
            cost = partial(success, shown, "seconds") if rated else partial(histogram, shown, "evaluations")
            arrange(figure, [(4.2, [partial(success, shown), cost])])
    return figure


def _result_overview(result: Result, reference: Any, figure: Figure) -> None:
    """The model stands beside its fits and the search. A grid is wide, so it goes above them, with its intervals."""
    rows: list[Row] = [*fit_rows(result)]
    if np.isfinite(result.history.best).sum() > 1:  # a land line's stages each have a misfit of their own
        rows.append((2.2, [partial(convergence, result, color=BLUE)]))
    if isinstance(result.model, GridModel):
        truths = (
            [reference]
            if isinstance(reference, GridModel) and leading_property(reference) == leading_property(result.model)
            else []
        )
        known = np.hstack(
            [
                getattr(result.model, name := leading_property(result.model))[result.seen],
                *(getattr(truth, name).ravel() for truth in truths),
            ]
        )
        draw = partial(model, vmin=known.min(), vmax=known.max()) if len(np.unique(known)) > 1 else model
        grids: list[Panel] = [partial(draw, result, label="found" * len(truths))]
        grids += [partial(draw, truth, label="reference") for truth in truths]
        grids += [partial(draw_half_widths, result)] * (result.low is not None)
        grids += [partial(draw_vs30, result)] * (result.sites is not None)
        # A long section has the figure's whole width.
        beside = 1 if np.ptp(result.model.x) > _LONG * np.ptp(result.model.z) else 2
        height = 2.2 if beside == 1 else 3 if len(grids) > 1 else 4.2
        arrange(figure, [(height, grids[first : first + beside]) for first in range(0, len(grids), beside)] + rows)
    else:
        arrange(figure, rows, (3.5, partial(model, result, reference)))
    if not has_units(result):
        for ax in figure.axes:
            ax.set(xlabel=without_units(ax.get_xlabel()), ylabel=without_units(ax.get_ylabel()))
