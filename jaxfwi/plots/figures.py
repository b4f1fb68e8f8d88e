"""Whole figures, put together from the single plots."""

from typing import Any

from matplotlib.figure import Figure

from jaxfwi.errors import expect
from jaxfwi.inversion.result import Result
from jaxfwi.plots import profiles, searches, statistics, waveforms
from jaxfwi.plots.style import BLUE, literal
from jaxfwi.studies.summary import Study


def overview(shown: Result | Study, reference: Any = None, figure: Figure | None = None) -> Figure:
    """A result's model, fit and convergence, or a study's success and cost. It takes and returns a figure."""
    expect("shown", shown, Result, Study)
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(layout="constrained")
    if shown.title:
        figure.suptitle(literal(shown.title))
    if isinstance(shown, Study):
        figure.set_size_inches(11, 4.2)
        left, right = figure.subplots(1, 2)
        statistics.success(shown, ax=left)
        if shown.truth and len(shown.runs):
            statistics.success(shown, "seconds", ax=right)
        else:
            statistics.histogram(shown, "evaluations", ax=right)
        return figure
    gather = len(shown.observed) > 5
    figure.set_size_inches((13, 8) if gather else (10, 5.5))
    layout = {"mosaic": "mfr;mfr;mfr;ccc" if gather else "mf;mc", "width_ratios": [1, 1.3, 1.3] if gather else [1, 2]}
    panels = figure.subplot_mosaic(**layout)  # type: ignore[call-overload]
    profiles.model(shown, reference, ax=panels["m"])
    waveforms.fit(shown, ["observed", "modelled", "residual"][: 3 - gather], ax=panels["f"])
    if gather:
        waveforms.fit(shown, "residual", ax=panels["r"])
    searches.convergence(shown, ax=panels["c"], color=BLUE)
    return figure
