"""Whole figures, put together from the single plots."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxfwi.earth.grid import GridModel
from jaxfwi.errors import InputError, expect
from jaxfwi.inversion.result import Result
from jaxfwi.inversion.wording import has_units
from jaxfwi.plots import fits, picks, profiles, searches, statistics
from jaxfwi.plots.posteriors import posterior_overview
from jaxfwi.plots.sections import section_overview
from jaxfwi.plots.style import BLUE, literal
from jaxfwi.plots.waveforms import FEW_TRACES
from jaxfwi.posterior.ensemble import Posterior
from jaxfwi.studies.section import Section
from jaxfwi.studies.summary import Study
from jaxfwi.tables import without_units


def overview(
    shown: Result | Study | Section | Posterior, reference: Any = None, figure: Figure | None = None
) -> Figure:
    """A result's model, fit and convergence, a study's success and cost, a section, or a posterior's bands.

    It takes and returns a figure. Gathers are shown as observed, modelled and residual, and over solids as
    two dispersion images too.
    """
    expect("shown", shown, Result, Study, Section, Posterior)
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(layout="constrained")
    if shown.title:
        figure.suptitle(literal(shown.title))
    if isinstance(shown, Section):
        section_overview(shown, figure)
        return figure
    if isinstance(shown, Posterior):
        posterior_overview(shown, reference, figure)
        return figure
    if isinstance(shown, Study):
        _of_study(figure, shown)
        return figure
    if shown.seen is not None:
        _of_grid(figure, shown, reference)
        return figure
    if fits.is_gather(shown):
        panels = _of_gathers(figure, shown)
    else:
        panels = _of_traces(figure, shown) if len(shown.observed) else _of_curves(figure, shown)
    profiles.model(shown, reference, ax=panels["model"])
    searches.convergence(shown, ax=panels["search"], color=BLUE)
    if not has_units(shown):
        for ax in figure.axes:
            ax.set(xlabel=without_units(ax.get_xlabel()), ylabel=without_units(ax.get_ylabel()))
    return figure


def _of_study(figure: Figure, study: Study) -> None:
    figure.set_size_inches(11, 4.2)
    left, right = figure.subplots(1, 2)
    statistics.success(study, ax=left)
    if study.truth and len(study.runs):
        statistics.success(study, "seconds", ax=right)
    else:
        statistics.histogram(study, "evaluations", ax=right)


def _of_grid(figure: Figure, result: Result, reference: object) -> None:
    """The model, beside any true one on the same scale; and the fit to the middle shot."""
    truths = [reference] if isinstance(reference, GridModel) else []
    top = "model model truth truth" if truths else "model model model model"
    panels = _panels(figure, (14, 7 if truths else 9), [top, "fit fit fit search"], [1] * 4, [1, 1.5 if truths else 1])
    known = np.concatenate([result.model.velocity[result.seen], *(truth.velocity.ravel() for truth in truths)])
    scale = {"vmin": known.min(), "vmax": known.max()} if len(known) else {}
    profiles.model(result, label="found" if truths else None, ax=panels["model"], **scale)
    for truth in truths:
        profiles.model(truth, label="reference", ax=panels["truth"], **scale)
    shots = fits.shots_of(result)
    fits.fit(result, shot=shots[len(shots) // 2], ax=panels["fit"])
    searches.convergence(result, ax=panels["search"], color=BLUE)


def _of_traces(figure: Figure, result: Result) -> dict[str, Axes]:
    if len(result.observed) <= FEW_TRACES:
        panels = _panels(figure, (10, 5.5), ["model fit", "model search"], [1, 2], [1.4, 1])
        fits.fit(result, ax=panels["fit"])
    else:
        panels = _panels(figure, (13, 8), ["model fit residual", "search search search"], [1, 1.3, 1.3], [3.5, 1])
        fits.fit(result, ["observed", "modelled"], ax=panels["fit"])
        fits.fit(result, "residual", ax=panels["residual"])
    return panels


def _of_curves(figure: Figure, result: Result) -> dict[str, Axes]:
    if not result.curves:
        return _panels(figure, (10, 5.5), ["model search"], [1, 2], [1])
    panels = _panels(figure, (10, 6.5), ["model picks", "model search"], [1, 2], [2.5, 1])
    picks.curves(result, ax=panels["picks"])
    return panels


def _of_gathers(figure: Figure, result: Result) -> dict[str, Axes]:
    images, rows = _images(result), ["model observed modelled residual"]
    rows.append("model left right search" if images else "model search search search")
    rows += ["model picks picks picks"] * bool(result.curves)
    heights = [*([1.3, 1] if images else [3.5, 1]), 1][: len(rows)]
    panels = _panels(figure, (14, 2 + 3 * len(rows)), rows, [1.0, 1.1, 1.1, 1.1], heights)
    if images:
        fits.draw_images(panels["left"], panels["right"], images, result if result.curves else None)
    if result.curves:
        picks.curves(result, ax=panels["picks"])
    for part in fits.PARTS:
        fits.fit(result, part, ax=panels[part])
    return panels


def _images(result: Result) -> fits.Images | None:
    """Fluids carry no surface waves, and two or three traces give no image."""
    if profiles.leading_quantity(result.model) != "shear_velocity":
        return None
    try:
        return fits.images_of(result)
    except InputError:
        return None


def _panels(
    figure: Figure, inches: tuple[float, float], rows: list[str], widths: list[float], heights: list[float]
) -> dict[str, Axes]:
    """Axes by name. Each of `rows` names its cells, and neighbours of one name are joined."""
    figure.set_size_inches(inches)
    mosaic = [row.split() for row in rows]
    return figure.subplot_mosaic(mosaic, width_ratios=widths, height_ratios=heights)  # type: ignore[arg-type]
