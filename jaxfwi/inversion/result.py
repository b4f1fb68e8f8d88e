"""The outcome of an inversion."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxfwi.earth.bounds import leading_velocity
from jaxfwi.earth.cube import Cube
from jaxfwi.earth.model import layer_columns, sea_floor
from jaxfwi.earth.properties import SEARCHED
from jaxfwi.earth.protocols import NUDGE
from jaxfwi.earth.rows import from_rows, to_rows
from jaxfwi.earth.site import SITE_DEPTH, Site, vs30_interval
from jaxfwi.earth.ties import searchable
from jaxfwi.optimize.driver import Phase
from jaxfwi.optimize.history import History
from jaxfwi.posterior.local import LEVEL, Uncertainty
from jaxfwi.saved import Saved
from jaxfwi.tables import Table, cell, estimate, supported
from jaxfwi.waves.modes.velocities import ELASTIC

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from jaxfwi.objective.curves.curve import Curve
    from jaxfwi.waves.wavelets import SampledWavelet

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
_USE_SAMPLE = "For error bars to design to, use fwi.sample or --sample."
_NO_INTERVALS = "In two dimensions there are no intervals. To see how well the model is known, compare several runs."
_MOST_LISTED = 40  # of a grid's unknowns, in its table
_NINETY = 1.645  # standard deviations, either way, that hold 90%
_BLOCKINESS = 0.02  # what a few layers add to the error of an average, where the ground changes gradually
_UNPICKED = 0.02  # the deviation that comes from density and Q at depth, which picks depend on but cannot tell
_SHORT = "The search stopped a little short of the minimum, so some values lie at an end of their intervals."


class OwnUnknowns(NamedTuple):
    """What a result keeps of the user's `Parameters`, whose functions cannot be saved.

    Attributes:
        ranges: (unknowns, 2) the low and high of each.
        slopes: (unknowns, values) the derivatives of the model's row (see `earth.rows`) by each.
    """

    names: list[str]
    ranges: np.ndarray
    slopes: np.ndarray


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Saved):
    """The best model found, how well it is known, and how the search went.

    Attributes:
        model, misfit: the best model and its misfit, with any penalty.
        bounds: those searched, cut to the model's number of layers. With `Parameters`, ranges that hold their models.
        method, solver, seed: what ran. `invert` with the same seed repeats it.
        settings: the survey, the conditioning and the options given.
        converged, message: whether the search ended by its own test with a model that explains the data, and why
            it ended or what is wrong. Unless it has converged, no figure of the result is a finding.
        phases: the evaluations and seconds of each phase, by name.
        handover: why a chain's swarm handed over: "clusters", "spread" or "iterations". Otherwise None.
        notes: what your own optimiser put in `start.notes`.
        history: every evaluation, with points in the parameters' own units.
        observed, modelled: (traces, samples) as they were compared: selected, filtered and weighted.
        time, receivers, trace_numbers: their (samples,) times, (traces,) depths, and numbers in the input.
        wavelet: the estimated pulse, with a peak of 1; None if the wavelet was given.
        gain: the estimated factor by which the data exceed `simulate`'s traces. None unless gain="estimate",
            with a known wavelet and no normalisation.
        warnings: what deserves a look before the model is trusted.
        offsets, shots: (traces,) of a gather; otherwise None.
        reach: the depth to which the data see, m. What the model holds below it is a guess.
        seen: for a grid, (depth, distance) whether a cell is water or is seen. `reach` is the median along the line.
        curves, modelled_curves: any picked curves, and for each the model's (picks,) velocities, m/s.
        compile_seconds: the time that JAX took to compile, which `seconds` leaves out. None in format 1, where it
            is among them.
        job, title: the text of the job file and its title, if there was one.
        versions: of the libraries that made the result.
    """

    model: Any  # a `LayeredModel` or a `GridModel`
    misfit: float
    bounds: Any  # `Bounds` or `GridBounds`
    method: str
    solver: str
    seed: int
    settings: dict[str, Any]
    converged: bool
    message: str
    phases: dict[str, Phase]
    handover: str | None
    history: History
    observed: np.ndarray
    modelled: np.ndarray
    time: np.ndarray
    receivers: np.ndarray
    trace_numbers: np.ndarray
    wavelet: SampledWavelet | None
    gain: float | None
    offsets: np.ndarray | None = None
    shots: np.ndarray | None = None
    reach: float | None = None
    compile_seconds: float | None = None
    notes: dict[str, Any] = field(default_factory=dict)
    seen: np.ndarray | None = None
    curves: tuple[Curve, ...] = ()
    modelled_curves: tuple[np.ndarray, ...] = ()
    _uncertainty: Uncertainty
    _repeats: dict[str, np.ndarray]
    _own: OwnUnknowns | None = None
    _average_errors: np.ndarray | None = None  # with curves, see `Reach.errors`

    @property
    def evaluations(self) -> int:
        """Forward models evaluated by the run that found `model`."""
        return sum(phase.evaluations for phase in self.phases.values())

    @property
    def gradient_evaluations(self) -> int:
        """How many of the `evaluations` also gave a gradient."""
        return sum(phase.gradient_evaluations for phase in self.phases.values())

    @property
    def seconds(self) -> float:
        """The time of that run's search."""
        return sum(phase.seconds for phase in self.phases.values())

    @property
    def site(self) -> Site | None:
        """Vs30 with its interval, and the site's classes. None with no shear waves, or unless `converged`."""
        if (
            self.seen is not None
            or not self.converged
            or self.reach is None
            or leading_velocity(self.bounds) != "shear_velocity"
        ):
            return None
        average, _, high = average_to_reach(self, SITE_DEPTH)
        return Site.of(self.model, ground_seen(self), *vs30_interval(self.model, ground_seen(self), high / average - 1))

    @property
    def parameters(self) -> pd.DataFrame:
        """A row for each free parameter.

        Columns: `value`; `std`; `low` and `high`, the 90% interval; the flags `unconstrained` and `on_bound`;
        and `spread`, the standard deviation over `invert(runs=...)`, which is NaN for one run.
        """
        import pandas as pd

        columns = {k: v for k, v in self._uncertainty._asdict().items() if k != "correlation"}
        return pd.DataFrame(columns | {"spread": self._spread}, pd.Index(self._names, name="parameter"))

    @property
    def correlation(self) -> pd.DataFrame:
        """Between the free parameters' errors."""
        import pandas as pd

        return pd.DataFrame(self._uncertainty.correlation, self._names, self._names)

    @property
    def runs(self) -> pd.DataFrame:
        """A row for each repeat: `seed`, `misfit`, `evaluations`, and its parameters if it has as many layers."""
        import pandas as pd

        columns = {k: v for k, v in self._repeats.items() if k != "values"}
        return pd.DataFrame(columns | dict(zip(self._names, self._repeats["values"].T, strict=True)))

    @property
    def _names(self) -> list[str]:
        return self._own.names if self._own else [] if self.seen is not None else Cube.of(self.bounds).names

    @property
    def _spread(self) -> np.ndarray:
        values = self._repeats["values"]
        values = values[np.isfinite(values).all(axis=1)]
        return values.std(axis=0, ddof=1) if len(values) > 1 else np.full(values.shape[1], np.nan)

    def _per_layer(self, name: str, values: np.ndarray, fill: float | None = np.nan) -> np.ndarray:
        """(layers,) the entries of `values` (free parameters,) that belong to one of the model's arrays."""
        found = dict(zip(self._names, values, strict=True))
        indices = np.arange(self.model.layers) - (1 if name == "interfaces" else 0)  # a layer's top is the one above
        return np.array([found.get(SEARCHED[name].numbered(i), fill) for i in indices.tolist()])

    def _interval_ends(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """(layers,) for one of the model's arrays. With own unknowns, their errors are carried to the layers."""
        known = self._uncertainty
        if not self._own:
            return self._per_layer(name, known.low), self._per_layer(name, known.high)
        effects = self._own.slopes.T * np.maximum(known.high - known.value, known.value - known.low)
        half = np.sqrt(np.einsum("vi,ij,vj->v", effects, known.correlation, effects).clip(min=0))
        halves = layer_columns(from_rows(np.where(half > 0, half, np.nan), to_rows(self.model)[1]))[name]
        values = layer_columns(self.model)[name]
        return np.maximum(values - halves, 0), values + halves

    def to_dataframe(self) -> pd.DataFrame:
        """The model, a row for each layer, with the ends of each interval as `velocity_low` and so on.

        A grid has a row for each cell, and says whether it is `seen`.
        """
        frame = self.model.to_dataframe()
        if self.seen is not None:
            return frame.assign(seen=self.seen.ravel())
        for name, column in zip(layer_columns(self.model), list(frame), strict=True):
            frame[f"{column}_low"], frame[f"{column}_high"] = self._interval_ends(name)
        return frame

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """The model with its bounds and intervals: see `jaxfwi.plots.model`."""
        from jaxfwi import plots

        return plots.model(self, ax=ax, **options)

    def _table(self) -> Table:
        known = self._uncertainty
        intervals = np.array([_interval_text(known, i) for i in range(len(known.value))], object)
        title = f"{self.title or 'Result'}: {self.method} on {self.solver}, seed {self.seed}"
        if self.seen is not None:
            return _grid_table(self, title)
        if self._own:
            found = [supported(*each)[0] for each in zip(known.value, known.low, known.high, strict=True)]
            table = {"unknown": self._names, "value": found, f"{LEVEL:.0%} interval": intervals.tolist()}
            table |= {"spread": self._spread.tolist()} if np.isfinite(self._spread).any() else {}
            return Table(title, list(table), list(zip(*table.values(), strict=True)), self._notes())
        shown = layer_columns(self.model)
        # The table is wide, so what the data determine best comes first.
        shown = {name: shown[name] for name in ("interfaces", leading_velocity(self.bounds))} | shown
        if self.bounds.poisson is not None:
            shown["poisson"] = searchable(self.model)["poisson"]
        header = ["layer"]
        columns: list[list[Any]] = [list(range(1, self.model.layers + 1))]
        for name, values in shown.items():
            header.append(SEARCHED[name].label if has_units(self) else SEARCHED[name].words)
            ends = zip(values, self._per_layer(name, known.low), self._per_layer(name, known.high), strict=True)
            columns.append([supported(*each)[0] for each in ends])
            if name == "velocity" and self.bounds.poisson is not None:  # it is no better known than that ratio
                columns[-1] = [float(f"{value:.3g}") for value in values]
            for label, entries in [(f"{LEVEL:.0%} interval", intervals), ("spread", self._spread)]:
                if any(map(cell, column := self._per_layer(name, entries, None).tolist())):
                    header.append(label)
                    columns.append(column)
        return Table(title, header, list(zip(*columns, strict=True)), self._notes())

    def _notes(self) -> list[str]:
        known = self._uncertainty
        notes = [cost_of(self)]
        if self.handover in _HANDOVERS:
            notes.append(f"The swarm handed over when {_HANDOVERS[self.handover]}.")
        notes.append(self.message)
        if self.seen is not None:
            notes += [f"The data see down to about {self.reach:.0f} m."] * self.converged
        elif (self.offsets is not None or self.curves) and self.reach is not None and self.converged:
            notes += _findings(self)
        if self.curves and np.isfinite(misses := curve_misses(self)):
            notes.append(f"The model is {misses:.2f} errors from the picks (RMS).")
        if self.gain is not None:
            notes.append(f"The estimated gain is {self.gain:.4g}.")
        at_an_end = (known.value == known.low) | (known.value == known.high)
        if (at_an_end & ~known.on_bound & ~known.unconstrained).any():
            notes.append(_SHORT)
        if len(known.value):
            notes.append(interval_caution(self))
        return notes + [f"Warning: {warning}" for warning in self.warnings if warning != self.message]


def _grid_table(result: Result, title: str) -> Table:
    """Its few unknowns; or else, at some depths, the velocity of the cells that the data see."""
    notes, model = result._notes(), result.model  # noqa: SLF001
    if 0 < len(values := result.parameters.value) <= _MOST_LISTED:
        return Table(title, ["unknown", "value"], [(name, float(f"{v:.4g}")) for name, v in values.items()], notes)
    assert result.seen is not None
    rows = []
    for i in range(0, len(model.z), max(len(model.z) // 8, 1)):
        seen = model.velocity[i][result.seen[i]]
        spread = np.percentile(seen, [10, 50, 90]).round().tolist() if len(seen) else [None] * 3
        rows.append([model.z[i], f"{result.seen[i].mean():.0%}", *spread])
    return Table(title, ["depth (m)", "seen", "slowest tenth (m/s)", "median", "fastest tenth"], rows, notes)


def shallowest_seen(result: Result) -> float:
    """Half the shortest surface wave, m: the data give only the mean of the ground above it. 0 for other waves."""
    shear, wavelengths = result.model.shear_velocity, [curve.wavelength.min() for curve in result.curves]
    if shear is not None and shear[0] and "band" in result.settings and not np.ptp(result.receivers):
        wavelengths.append(shear[0] / result.settings["band"][1])
    return float(min(wavelengths, default=0) / 2)


def held_by(result: Result) -> tuple[float, float, float]:
    """How Q made its velocities change with frequency, as `Modes.held`."""
    if "reference_frequency" not in result.settings:
        return ELASTIC
    low, high = result.settings["band"]
    return result.settings["reference_frequency"], low, high


def curve_misses(result: Result) -> float:
    """The RMS of (modelled − picked)/error over all its curves, which is Geopsy's misfit."""
    pairs = zip(result.curves, result.modelled_curves, strict=True)
    return float(np.sqrt(np.mean(np.concatenate([((found - one.velocity) / one.error) ** 2 for one, found in pairs]))))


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


def ground_seen(result: Result) -> float:
    """The reach, less the depth of any water, m."""
    assert result.reach is not None
    return max(result.reach - sea_floor(result.model), 0.0)


def average_to_reach(result: Result, deepest: float = np.inf) -> tuple[float, float, float]:
    """The average shear velocity of the ground that the data see, and the ends of its 90% interval, m/s."""
    known, own = result._uncertainty, result._own  # noqa: SLF001
    depth = float(np.clip(ground_seen(result), 1e-9, deepest))
    average, deviation = float(result.model.average(depth, "shear_velocity")), 0.0
    if len(known.value):
        if own:
            (row, arrays), here, widths = to_rows(result.model), result.model, np.ptp(own.ranges, axis=1)
            nudged = from_rows(row + NUDGE * widths[:, None] * own.slopes, arrays)
        else:
            point, widths = (cube := Cube.of(result.bounds)).encode(result.model), np.ptp(cube.ranges, axis=1)
            here, nudged = cube.decode(point), cube.nudged(point)
        changes = np.log(nudged.average(depth, "shear_velocity") / here.average(depth, "shear_velocity"))
        effects = np.nan_to_num(changes / NUDGE * known.std / widths, posinf=0, neginf=0)
        deviation = np.sqrt(max(effects @ np.nan_to_num(known.correlation) @ effects, 0))
    if (finer := result._average_errors) is not None and finer.size:  # noqa: SLF001
        # Picks are fitted by few layers, whose own intervals allow for none of the structure between them.
        deviation = np.hypot(max(deviation, float(np.interp(depth, *finer))), _UNPICKED)
    error = float(np.hypot(_NINETY * deviation, _BLOCKINESS))
    return average, average * np.exp(-error), average * np.exp(error)


def interval_caution(result: Result) -> str:
    """What the local intervals leave out, and where to get better ones."""
    if result.seen is not None:
        return _NO_INTERVALS
    if result._own:  # noqa: SLF001
        return _OWN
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
    compiling = f", besides {result.compile_seconds:.2g} s of compiling" if result.compile_seconds else ""
    return f"Misfit {result.misfit:.3g} after {work} in {result.seconds:.3g} s{compiling}."


def has_units(result: Result) -> bool:
    """The paper's demonstration has none, so its tables and figures must not be labelled in metres."""
    return result.settings.get("units") != "none"


def _interval_text(known: Uncertainty, parameter: int) -> str:
    if known.unconstrained[parameter]:
        return "unconstrained"
    ends = " to ".join(supported(known.value[parameter], known.low[parameter], known.high[parameter])[1:])
    return f"{ends} (on a bound)" if known.on_bound[parameter] else ends
