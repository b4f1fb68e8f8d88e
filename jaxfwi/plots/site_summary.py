"""The head of a site's report: the fit, the profile, Vs30 and the site's class, and what was assumed."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from jaxfwi import Posterior, plots
from jaxfwi.earth.bounds import searched_ranges
from jaxfwi.earth.properties import SEARCHED
from jaxfwi.earth.site import SITE_DEPTH, Site, either
from jaxfwi.inversion.result import Result, average_to_reach, curve_misses, ground_seen
from jaxfwi.plots.fits import image_panels, is_gather
from jaxfwi.plots.profiles import Profile, leading_quantity
from jaxfwi.plots.style import Panel
from jaxfwi.posterior.local import LEVEL
from jaxfwi.tables import Table, estimate

_SENSORS = {"velocity": "vertical geophones", "radial": "radial geophones", "pressure": "hydrophones"}
_SENSORS["transverse"] = "transverse geophones"


def suits(result: Result) -> bool:
    """Whether it is of a spread or of curves, over ground with shear waves."""
    return leading_quantity(result.model) == "shear_velocity" and bool(is_gather(result) or result.curves)


def fit_in_words(result: Result) -> str:
    """For the verdict on a model that has converged."""
    words = []
    if len(result.observed):
        left = np.sum((result.observed - result.modelled) ** 2) / np.sum(result.observed**2)
        words.append(f"The model follows the record, and leaves {left:.0%} of the traces' energy.")
    if result.curves:
        words.append(f"The model fits the picks to {curve_misses(result):.2f} standard deviations (RMS).")
    return " ".join(words)


def panels(result: Result, reference: Profile | None) -> list[Panel]:
    """The profile, beside any picks, or else the dispersion images if the spread gives any."""
    data = [partial(plots.curves, result)] if result.curves else image_panels(result)
    return [partial(plots.model, result, reference, label="model"), *data]


def tables(result: Result, posterior: Posterior | None) -> Iterator[Table]:
    """The findings, if the result can be trusted to give any; and what they assume."""
    if site := result.site:
        yield _findings(result, site, posterior)
    yield Table("What was assumed", ["", ""], list(_assumptions(result)))


def _findings(result: Result, site: Site, posterior: Posterior | None) -> Table:
    seen, basis = ground_seen(result), "Below the reach, the interval allows for ground such as borehole logs show."
    sampled = []
    if posterior and posterior.converged:
        low, median, high = posterior.average(SITE_DEPTH, "shear_velocity")
        sampled = [("Vs30 of the sampled models (m/s)", estimate(median, low, high))]
        site = Site.of(result.model, seen, min(site.low, low), max(site.high, high))
        basis += " It covers that of the sampled models too."
    rows = [
        (f"Vs30 (m/s){', extrapolated' if site.extrapolated else ''}", estimate(site.vs30, site.low, site.high)),
        *sampled,
        ("Site class, ASCE 7-22", either(site.asce_7_22)),
        ("Ground type, Eurocode 8 (EN 1998-1:2004)", either(site.eurocode_8)),
        ("Depth of ground that the data see (m)", f"{seen:.3g}"),
        ("Average shear velocity to that depth (m/s)", average_to_reach(result)),
    ]
    notes = [*site.notes[:1], basis, *site.notes[1:]] if site.extrapolated else site.notes
    return Table("Findings", ["", f"value ({LEVEL:.0%} interval)"], rows, notes)


def _assumptions(result: Result) -> Iterator[tuple[str, str]]:
    settings = result.settings
    yield "Ground", "level layers, alike all along the spread"
    if result.curves:
        yield "Curves", f"{settings['curves']}, with the errors that were given"
    if (offsets := result.offsets) is not None:
        yield "Source", f"{settings.get('source_type', 'unknown')} at a depth of {settings.get('source', 0):g} m"
        yield "Pulse", "estimated for each shot" if settings.get("wavelet") == "estimate" else "given"
        sensors = _SENSORS.get(settings.get("sensor", ""), "unknown")
        yield "Receivers", f"{sensors} at a depth of {result.receivers.max():g} m"
        yield "Traces used", f"{settings.get('traces')}, {offsets.min():.3g} to {offsets.max():.3g} m away"
        if "band" in settings:
            yield "Band", "{:.3g} to {:.3g} Hz".format(*settings["band"])
        if "removed" in settings:
            yield "Taken out of the traces", settings["removed"]
    for name, rows in searched_ranges(result.bounds).items():
        if np.isfinite(rows).any() and not (name == "velocity" and result.bounds.poisson is not None):
            low, high = np.nanmin(rows), np.nanmax(rows)
            label = "depths of interfaces (m)" if name == "interfaces" else SEARCHED[name].label
            yield label[0].upper() + label[1:], f"fixed at {low:g}" if low == high else f"{low:g} to {high:g}"
    if result.bounds.increasing:
        yield "Order", "velocity does not fall with depth"
