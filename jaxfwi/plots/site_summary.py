"""The head of a site's report: the fit, the profile, Vs30 and the site's class, and what was assumed."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxfwi import plots
from jaxfwi.earth.bounds import searched_ranges
from jaxfwi.earth.properties import SEARCHED
from jaxfwi.earth.site import SITE_DEPTH, either
from jaxfwi.inversion.result import Result, average_to_reach, curve_misses, ground_seen
from jaxfwi.inversion.wording import ridges_in_words
from jaxfwi.plots.fits import image_panels, is_gather
from jaxfwi.plots.profiles import Profile, leading_quantity
from jaxfwi.plots.style import BLUE, RED, Panel, literal
from jaxfwi.posterior.local import LEVEL
from jaxfwi.tables import Table, cell, estimate

_SENSORS = {"velocity": "vertical geophones", "radial": "radial geophones", "pressure": "hydrophones"}
_SENSORS["transverse"] = "transverse geophones"
_SECTION, _OF_A_SECTION = (
    "it changes along the line and with depth, but not across the line",
    ("shear_velocity", "poisson", "q"),
)
_MOST_PLACES = 9


def suits(result: Result) -> bool:
    """Whether it is of a spread or of curves, over ground with shear waves."""
    if result.seen is not None:
        return result.investigation.averages is not None and (result.sites is not None or not result.converged)
    return leading_quantity(result.model) == "shear_velocity" and bool(is_gather(result) or result.curves)


def fit_in_words(result: Result) -> str:
    """For the verdict on a model that has converged."""
    words = []
    if len(result.observed):
        words.append(f"The model explains {result.review.traces.explained:.0%} of the record.")
        words += ridges_in_words(result)
    if result.curves:
        words.append(f"The model fits the picks to {curve_misses(result):.2f} standard deviations (RMS).")
    return " ".join(words)


def panels(result: Result, reference: Profile | None) -> list[Panel]:
    """The profile, beside any picks, or else the dispersion images if the spread gives any."""
    if result.seen is not None:
        return [partial(plots.model, result)]
    data = [partial(plots.curves, result)] if result.curves else image_panels(result)
    return [partial(plots.model, result, reference, label="model"), *data]


def plan(result: Result, ax: Axes) -> None:
    """A row for each shot, with the geophones that were used. With no positions, each source is at 0."""
    assert result.offsets is not None
    if (positions := result.review.traces.positions) is None:
        positions = np.column_stack([0 * result.offsets, result.offsets])
    labels, row = np.unique(0 * result.offsets + 1 if result.shots is None else result.shots, return_inverse=True)
    ax.plot(positions[:, 1], row, "v", color=BLUE, ms=5, label="geophone")
    ax.plot(positions[:, 0], row, "*", color=RED, ms=11, label="source")
    ticks = range(0, len(labels), 1 + len(labels) // 8)
    ax.set_yticks(ticks, [literal(cell(labels[tick])) for tick in ticks])
    along = "distance from the source" if result.review.traces.positions is None else "position along the line"
    ax.set(xlabel=f"{along} (m)", ylabel="shot", ylim=(len(labels) - 0.4, -0.6))
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def assumptions(result: Result) -> Table:
    return Table("What was assumed", ["", ""], list(_assumptions(result)))


def findings(result: Result) -> Table:
    """Of a result that has converged."""
    if (sites := result.sites) is not None:
        return _along_the_line(sites)
    seen = ground_seen(result)
    rows = [
        ("Depth of ground that the data see (m)", f"{seen:.3g}"),
        ("Average shear velocity to that depth (m/s)", average_to_reach(result)),
    ]
    notes = ["The data see too little of the top 30 m to give Vs30."]
    if site := result.site:
        rows[:0] = [
            (f"Vs30 (m/s){', extrapolated' * site.extrapolated}", estimate(site.vs30, site.low, site.high)),
            ("Site class, ASCE 7-22", either(site.asce_7_22)),
            ("Ground type, Eurocode 8 (EN 1998-1:2004)", either(site.eurocode_8)),
        ]
        notes = list(site.notes)
        notes[1:1] = [
            "Below that depth, the interval allows for ground such as borehole logs show."
        ] * site.extrapolated
    return Table("Findings", ["", f"value ({LEVEL:.0%} interval)"], rows, notes)


def _along_the_line(sites: pd.DataFrame) -> Table:
    header = ["distance (m)", f"Vs30, m/s ({LEVEL:.0%} interval)", "measured to (m)", "ASCE 7-22", "Eurocode 8"]
    some = sites.iloc[np.unique(np.linspace(0, len(sites) - 1, _MOST_PLACES).round().astype(int))]
    rows = [
        (x, estimate(vs30, low, high), f"{reach:.2g}", either(asce), either(eurocode))
        for x, vs30, low, high, reach, asce, eurocode, _ in some.itertuples()
    ]
    notes = ["Below the depth that was measured, the interval allows for ground such as borehole logs show."]
    return Table(
        "Findings", header, rows, [*notes, sites.notes.iloc[0][1 if sites.measured_to.iloc[0] < SITE_DEPTH else 0]]
    )


def _assumptions(result: Result) -> Iterator[tuple[str, str]]:
    settings = result.settings
    layered = result.seen is None
    yield "Ground", "level layers, which stand for the mean ground along the spread" if layered else _SECTION
    if result.curves:
        yield "Curves", f"{settings['curves']}, with the errors that were given"
    if (offsets := result.offsets) is not None:
        yield "Source", f"{settings.get('source_type', 'unknown')} at a depth of {settings.get('source', 0):g} m"
        yield "Pulse", "estimated for each shot" if settings.get("wavelet") == "estimate" else "given"
        sensors = _SENSORS.get(settings.get("sensor", ""), "unknown")
        yield "Receivers", f"{sensors} at a depth of {result.receivers.max():g} m"
        yield "Traces used", f"{settings.get('traces')}, {abs(offsets).min():.3g} to {abs(offsets).max():.3g} m away"
        if "band" in settings:
            yield "Band", "{:.3g} to {:.3g} Hz".format(*settings["band"])
        if "removed" in settings:
            yield "Taken out of the traces", settings["removed"]
    ranges = (
        searched_ranges(result.bounds) if layered else {name: getattr(result.bounds, name) for name in _OF_A_SECTION}
    )
    for name, rows in ((name, rows) for name, rows in ranges.items() if rows is not None):
        if np.isfinite(rows).any() and not (name == "velocity" and result.bounds.poisson is not None):
            low, high = np.nanmin(rows), np.nanmax(rows)
            label = "depths of interfaces (m)" if name == "interfaces" else SEARCHED[name].label
            yield label[0].upper() + label[1:], f"fixed at {low:g}" if low == high else f"{low:g} to {high:g}"
    if layered and result.bounds.increasing:
        yield "Order", "velocity does not fall with depth"
