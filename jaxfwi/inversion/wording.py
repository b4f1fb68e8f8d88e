"""A result in words: the table that is printed, and the notes and cautions under it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxfwi.earth.bounds import leading_velocity
from jaxfwi.earth.grid import GridModel, leading_property
from jaxfwi.earth.model import LayeredModel, layer_columns
from jaxfwi.earth.properties import SEARCHED
from jaxfwi.earth.site import SITE_DEPTH
from jaxfwi.earth.ties import searchable
from jaxfwi.inversion.averages import may_drift, of_plane_waves
from jaxfwi.inversion.result import (
    Result,
    average_to_reach,
    curve_misses,
    ground_seen,
    half_widths,
    names_by_layer,
    shallowest_seen,
    traced_in,
)
from jaxfwi.objective.curves.curve import name_of
from jaxfwi.posterior.local import LEVEL
from jaxfwi.tables import Table, cell, counted, supported

if TYPE_CHECKING:
    import pandas as pd

_HANDOVERS = {
    "clusters": "one K-means cluster dominated",
    "spread": "the swarm's values had drawn together",
    "iterations": "the swarm's iterations were used up",
}
_MOST_LISTED = 40  # of a grid's unknowns, in its table

Column = tuple[str, Sequence[object]]  # a label, and the cells under it


def table_of(result: Result) -> Table:
    """Its heading says what was found. How that was found comes first among the notes."""
    names, model = result.estimates.names, result.model
    found = counted(len(names), "unknown")
    columns: list[Column] = [("unknown", names), *_estimated(result, "value", names, result.estimates.value)]
    seen: Iterable[str] = ()
    match model:
        case LayeredModel():
            seen = _seen_of_layers(result)
            if result.estimates.bounds is None:
                found = f"{SEARCHED[leading_velocity(result.bounds)].words} in {counted(model.layers, 'layer')}"
                columns = list(_of_layers(result))
        case GridModel():
            seen = _seen_of_grid(result)
            if not 0 < len(names) <= _MOST_LISTED:
                found = f"{SEARCHED[leading_property(model)].words} on a grid of {len(model.z)} by {len(model.x)} cells"
                columns = _of_grid(result)
    header, cells = zip(*columns, strict=True)
    title = f"{result.title}: {found}" if result.title else found.capitalize()
    return Table(title, header, list(zip(*cells, strict=True)), list(_notes(result, seen)))


def _estimated(result: Result, label: str, names: list[str], values: np.ndarray) -> list[Column]:
    """The `values`, to the digits that they deserve; then the intervals and spreads of those that are parameters."""
    known, rows = result.estimates, {}
    for i, spread in enumerate(result.search.repeats.spread):
        value, low, high = supported(known.value[i], known.low[i], known.high[i])
        interval = low and f"{low} to {high}{' (on a bound)' if known.on_bound[i] else ''}"
        rows[known.names[i]] = value, "unconstrained" if known.unconstrained[i] else interval, cell(spread)
    cells = zip(
        *(rows.get(name, (cell(value), "", "")) for name, value in zip(names, values, strict=True)), strict=True
    )
    return [column for column in zip([label, f"{LEVEL:.0%} interval", "spread"], cells, strict=False) if any(column[1])]


def _of_layers(result: Result) -> Iterator[Column]:
    model = result.model
    # The table is wide, so what the data determine best comes first.
    shown = {"interfaces": np.zeros(0), leading_velocity(result.bounds): np.zeros(0)} | layer_columns(model)
    if tied := result.bounds.poisson is not None:
        shown["poisson"] = searchable(model)["poisson"]
    yield "layer", range(1, model.layers + 1)
    for name, values in shown.items():
        if name == "velocity" and tied:  # it is no better known than that ratio
            values = np.array([f"{value:.3g}" for value in values], float)
        label = SEARCHED[name].label if has_units(result) else SEARCHED[name].words
        yield from _estimated(result, label, names_by_layer(model, name), values)


def _of_grid(result: Result) -> list[Column]:
    """At some depths, the velocities along the line and how well they are known."""
    model, seen, half, rows = result.model, np.asarray(result.seen), half_widths(result), []
    velocity = getattr(model, leading_property(model))
    for i in range(0, len(model.z), len(model.z) // 8 or 1):
        usual = "" if half is None else f"±{np.median(half[i]):.0%}"
        rows.append([model.z[i], *np.percentile(velocity[i], [10, 50, 90]).round(), usual, f"{seen[i].mean():.0%}"])
    header = "depth (m)", "slowest tenth (m/s)", "median", "fastest tenth", f"usual {LEVEL:.0%} interval", "seen"
    return list(zip(header, zip(*rows, strict=True), strict=True))


def _notes(result: Result, seen: Iterable[str]) -> Iterator[str]:
    """`seen` says what the data see, which is told only of a result that has converged."""
    yield f"Method: {result.method} on {result.solver}, seed {result.seed}."
    yield cost_of(result)
    if result.handover in _HANDOVERS:
        yield f"The swarm handed over when {_HANDOVERS[result.handover]}."
    yield result.message
    if result.converged:
        yield from seen
    if result.curves and np.isfinite(misses := curve_misses(result)):
        yield f"The model fits the picks to {misses:.2f} standard deviations (RMS)."
    for name, observed, modelled, error in result.fits:
        misses = np.mean((modelled - observed) ** 2) ** 0.5
        yield f"The model fits {name} to {misses:.3g} (RMS), and their error is {np.median(error):.3g}."
    if result.gain is not None:
        yield f"The estimated gain is {result.gain:.4g}."
    known = result.estimates
    if known.names and "penalty" in result.settings:
        yield "The intervals are those of the data alone, widened to hold the values that the penalty led to."
    elif ((known.value == [known.low, known.high]) & ~known.on_bound & ~known.unconstrained).any():
        yield "The search stopped a little short of the minimum, so some values lie at an end of their intervals."
    if known.names and np.ndim(known.correlation):
        yield interval_caution(result)
    yield from (f"Warning: {warning}" for warning in result.warnings if warning != result.message)


def _seen_of_grid(result: Result) -> Iterator[str]:
    if result.reach:
        yield f"The data see down to about {result.reach:.0f} m."
    if (half := half_widths(result)) is not None and len(known := half[(half > 0) & np.asarray(result.seen)]):
        usual, most = (f"±{100 * share:.2g}%" for share in (np.median(known), known.max()))
        yield f"Where they see, a cell's {LEVEL:.0%} interval is usually {usual}, and at most {most}."
        if "shots" not in result.settings and not np.ndim(result.estimates.correlation):
            yield "That allows for noise and for broad changes of the ground, but not for fine structure."
    if (sites := result.sites) is not None:
        low, high = (f"{value:.0f}" for value in (sites.vs30.min(), sites.vs30.max()))
        usual = np.median((sites.high - sites.low) / 2 / sites.vs30)
        how = ", extrapolated" if sites.measured_to.min() < SITE_DEPTH else ""
        yield f"Along the line, Vs30 is {low} to {high} m/s, usually to ±{usual:.0%}{how}."
        yield "The site classes that its intervals touch are {} by ASCE 7-22, and {} by Eurocode 8.".format(
            *_classes_along(sites)
        )


def _classes_along(sites: "pd.DataFrame") -> list[str]:
    """All those of `Result.sites`, by each building code."""
    in_order = sites.sort_values("low")
    return [", ".join(dict.fromkeys(in_order[code].sum())) for code in ("asce_7_22", "eurocode_8")]


def _seen_of_layers(result: Result) -> Iterator[str]:
    """The depth of investigation, and the averages that site engineers design to."""
    if (reach := result.reach) is None or (of_plane_waves(result) and not (result.curves or result.fits)):
        return
    layers, shallowest = 1 + (result.model.interfaces <= reach).sum(), shallowest_seen(result)
    unseen = f" Layer {layers + 1} and any below it are a guess." if layers < result.model.layers else ""
    begin = f"from {shallowest:.2g} m " if 0 < shallowest < reach else ""
    yield f"The data see {begin}down to {float(f'{reach:.3g}'):g} m.{unseen}"
    if np.any(result.model.shear_velocity) and ground_seen(result):
        yield f"The average shear velocity to there is {average_to_reach(result)} m/s."
    if site := result.site:
        yield from site.sentences()


def ridges_in_words(result: Result) -> list[str]:
    """A sentence on how well the model follows a land record's ridges, if it has any."""
    each = [
        f"{np.nanmean(misses**2) ** 0.5:.1%} ({name_of(curve)}, {curve.frequency[0]:.3g} to "
        f"{curve.frequency[-1]:.3g} Hz)"
        for curve, misses in traced_in(result)
        if np.isfinite(misses).any()
    ]
    return [f"It follows the record's dispersion ridge to {' and '.join(each)}."] * bool(each)


def interval_caution(result: Result) -> str:
    """What the local intervals leave out, and where to get better ones."""
    if result.estimates.bounds is not None:
        return "The intervals allow for noise alone" + (
            ". They take the earth to be one of these models, and leave out any penalty."
            if result.reach
            else ", near this minimum, and leave out any penalty. See fwi.sample."
        )
    if result.investigation.averages is not None:
        return (
            "The layers' intervals allow for noise alone. Those of the averages also allow for finer beds, change "
            "along the line and the ground below the reach, and are the ones to design to."
        )
    drift = " From the surface with no trend, real velocities can drift from these by 20% with no sign in the fit."
    return (
        "The intervals allow for noise alone, and take the earth to be exactly these layers. Gradients, thin beds or "
        "another model that fits can put the truth far outside them."
        + drift * may_drift(result)
        + " For error bars to design to, use fwi.sample or --sample."
    )


def cost_of(result: Result) -> str:
    """The misfit, and what it took, as a sentence."""
    gradients = f" ({result.gradient_evaluations:,} with gradients)" if result.gradient_evaluations else ""
    compiling = f", besides {float(f'{result.compile_seconds:.2g}'):g} s of compiling" if result.compile_seconds else ""
    work = f"{result.evaluations:,} evaluations{gradients}"
    return f"Misfit {result.misfit:.3g} after {work} in {result.seconds:.3g} s{compiling}."


def has_units(result: Result) -> bool:
    """The paper's demonstration has none, so its tables and figures must not be labelled in metres."""
    return result.settings.get("units") != "none"
