"""A result in words: the table that is printed, and the notes and cautions under it."""

# This is `Result`'s own printing, so it reads that class's private parts.
# ruff: noqa: SLF001

from typing import Any

import numpy as np

from jaxfwi.earth.bounds import leading_velocity
from jaxfwi.earth.model import layer_columns
from jaxfwi.earth.properties import SEARCHED
from jaxfwi.earth.ties import searchable
from jaxfwi.inversion.result import Result, average_to_reach, curve_misses, shallowest_seen
from jaxfwi.objective.line.review import ANOMALY
from jaxfwi.posterior.local import LEVEL, Uncertainty
from jaxfwi.tables import Table, cell, estimate, supported

_HANDOVERS = {
    "clusters": "one K-means cluster dominated",
    "spread": "the swarm's values had drawn together",
    "iterations": "the swarm's iterations were used up",
}
_LOCAL = (
    "The intervals allow for noise alone, and take the earth to be exactly these layers. Gradients, thin beds or "
    "another model that fits can put the truth far outside them."
)
_DRIFT = "From the surface with no trend, real velocities can drift from these by 20% with no sign in the fit."
_OWN = "The intervals allow for noise alone. They take the earth to be one of these models, and leave out any penalty."
_OWN_OF_ANY_KIND = "The intervals allow for noise alone, near this minimum, and leave out any penalty. See fwi.sample."
_USE_SAMPLE = "For error bars to design to, use fwi.sample or --sample."
_NO_INTERVALS = "In two dimensions there are no intervals. To see how well the model is known, compare several runs."
_MOST_LISTED = 40  # of a grid's unknowns, in its table
_SHORT = "The search stopped a little short of the minimum, so some values lie at an end of their intervals."


def table_of(result: Result) -> Table:
    known = result._uncertainty
    intervals = np.array([_interval_text(known, i) for i in range(len(known.value))], object)
    title = f"{result.title or 'Result'}: {result.method} on {result.solver}, seed {result.seed}"
    if result.seen is not None:
        return _grid_table(result, title)
    if result._own:
        found = [supported(*each)[0] for each in zip(known.value, known.low, known.high, strict=True)]
        table = {"unknown": result._names, "value": found, f"{LEVEL:.0%} interval": intervals.tolist()}
        table |= {"spread": result._spread.tolist()} if np.isfinite(result._spread).any() else {}
        return Table(title, list(table), list(zip(*table.values(), strict=True)), _notes(result))
    shown = layer_columns(result.model)
    # The table is wide, so what the data determine best comes first.
    shown = {name: shown[name] for name in ("interfaces", leading_velocity(result.bounds))} | shown
    if result.bounds.poisson is not None:
        shown["poisson"] = searchable(result.model)["poisson"]
    header = ["layer"]
    columns: list[list[Any]] = [list(range(1, result.model.layers + 1))]
    for name, values in shown.items():
        header.append(SEARCHED[name].label if has_units(result) else SEARCHED[name].words)
        ends = zip(values, result._per_layer(name, known.low), result._per_layer(name, known.high), strict=True)
        columns.append([supported(*each)[0] for each in ends])
        if name == "velocity" and result.bounds.poisson is not None:  # it is no better known than that ratio
            columns[-1] = [float(f"{value:.3g}") for value in values]
        for label, entries in [(f"{LEVEL:.0%} interval", intervals), ("spread", result._spread)]:
            if any(map(cell, column := result._per_layer(name, entries, None).tolist())):
                header.append(label)
                columns.append(column)
    return Table(title, header, list(zip(*columns, strict=True)), _notes(result))


def _notes(result: Result) -> list[str]:
    known = result._uncertainty
    notes = [cost_of(result)]
    if result.handover in _HANDOVERS:
        notes.append(f"The swarm handed over when {_HANDOVERS[result.handover]}.")
    notes.append(result.message)
    if result.seen is not None:
        notes += [_what_is_seen(result)] if result.converged and "band" in result.settings else []
    elif (result.offsets is not None or result.curves or result.fits) and result.reach is not None and result.converged:
        notes += _findings(result)
    if result.curves and np.isfinite(misses := curve_misses(result)):
        notes.append(f"The model fits the picks to {misses:.2f} standard deviations (RMS).")
    for fit in result.fits:
        misses = np.sqrt(np.mean((fit.modelled - fit.observed) ** 2))
        notes.append(f"The model fits {fit.name} to {misses:.3g} (RMS), and their error is {np.median(fit.error):.3g}.")
    if result.gain is not None:
        notes.append(f"The estimated gain is {result.gain:.4g}.")
    at_an_end = (known.value == known.low) | (known.value == known.high)
    if (at_an_end & ~known.on_bound & ~known.unconstrained).any():
        notes.append(_SHORT)
    if len(known.value):
        notes.append(interval_caution(result))
    return notes + [f"Warning: {warning}" for warning in result.warnings if warning != result.message]


def _grid_table(result: Result, title: str) -> Table:
    """Its few unknowns; or else, at some depths, the velocity of the cells that the data see."""
    notes, model = _notes(result), result.model
    if 0 < len(values := result.parameters.value) <= _MOST_LISTED:
        return Table(title, ["unknown", "value"], [(name, float(f"{v:.4g}")) for name, v in values.items()], notes)
    assert result.seen is not None
    rows = []
    for i in range(0, len(model.z), max(len(model.z) // 8, 1)):
        seen = model.velocity[i][result.seen[i]]
        spread = np.percentile(seen, [10, 50, 90]).round().tolist() if len(seen) else [None] * 3
        rows.append([model.z[i], f"{result.seen[i].mean():.0%}", *spread])
    return Table(title, ["depth (m)", "seen", "slowest tenth (m/s)", "median", "fastest tenth"], rows, notes)


def _what_is_seen(result: Result) -> str:
    """Of a grid. Ground is seen long before it is known well, so the threshold is given with the depth."""
    half_wavelength = np.median(result.model.velocity) / sum(result.settings["band"])
    return (
        f"The data see down to about {result.reach:.0f} m. Ground counts as seen if a change of {ANOMALY:.0%} over "
        f"{float(f'{half_wavelength:.2g}'):g} m would show, so the deepest of it may be that far out."
    )


def _findings(result: Result) -> list[str]:
    """How deep the data see, and the averages that site engineers design to."""
    assert result.reach is not None
    tops, reach, shallowest = np.append(0, result.model.interfaces), result.reach, shallowest_seen(result)
    unseen = f" Layer {np.argmax(tops > reach) + 1} and any below it are a guess." if tops[-1] > reach else ""
    begin = f"from {shallowest:.2g} m " if 0 < shallowest < reach else ""
    notes = [f"The data see {begin}down to {float(f'{reach:.3g}'):g} m.{unseen}"]
    if site := result.site:
        average = estimate(*average_to_reach(result)) if site.measured_to > 0 else ""
        notes += [f"The average shear velocity to there is {average} m/s."] * bool(average) + site.sentences()
    return notes


def interval_caution(result: Result) -> str:
    """What the local intervals leave out, and where to get better ones."""
    if result.seen is not None:
        return _NO_INTERVALS
    if result._own:
        return _OWN if result.reach else _OWN_OF_ANY_KIND
    deepest = max(result.receivers.max(initial=0), result.settings.get("source", 0))
    plane = result.offsets is None and len(result.receivers) > 0
    from_above = plane and result.model.layers > 2 and deepest < result.model.interfaces[0]
    drifts = from_above and "trend_tolerance" not in result.settings
    return " ".join([_LOCAL, _DRIFT, _USE_SAMPLE] if drifts else [_LOCAL, _USE_SAMPLE])


def cost_of(result: Result) -> str:
    """The misfit, and what it took, as a sentence."""
    work = f"{result.evaluations:,} evaluations"
    if result.gradient_evaluations:
        work += f" ({result.gradient_evaluations:,} with gradients)"
    compiling = f", besides {float(f'{result.compile_seconds:.2g}'):g} s of compiling" if result.compile_seconds else ""
    return f"Misfit {result.misfit:.3g} after {work} in {result.seconds:.3g} s{compiling}."


def has_units(result: Result) -> bool:
    """The paper's demonstration has none, so its tables and figures must not be labelled in metres."""
    return result.settings.get("units") != "none"


def _interval_text(known: Uncertainty, parameter: int) -> str:
    if known.unconstrained[parameter]:
        return "unconstrained"
    ends = " to ".join(supported(known.value[parameter], known.low[parameter], known.high[parameter])[1:])
    return f"{ends} (on a bound)" if known.on_bound[parameter] else ends
