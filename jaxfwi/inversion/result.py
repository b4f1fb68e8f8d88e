"""The outcome of an inversion."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxfwi.conveniences import drawn_by
from jaxfwi.earth.bounds import leading_velocity
from jaxfwi.earth.layer_parameterisation import LayerParameterisation
from jaxfwi.earth.model import layer_columns, sea_floor
from jaxfwi.earth.properties import SEARCHED
from jaxfwi.earth.protocols import NUDGE
from jaxfwi.earth.rows import from_rows, to_rows
from jaxfwi.earth.site import SITE_DEPTH, Site, vs30_interval
from jaxfwi.objective.findings import Finding, FittedValues, Status
from jaxfwi.optimize.driver import Phase
from jaxfwi.optimize.history import History
from jaxfwi.posterior.local import Uncertainty
from jaxfwi.saved import Saved
from jaxfwi.tables import Table
from jaxfwi.waves.modes.velocities import ELASTIC

if TYPE_CHECKING:
    import pandas as pd

    from jaxfwi.objective.curves.curve import Curve
    from jaxfwi.waves.wavelets import SampledWavelet

_NINETY = 1.645  # standard deviations, either way, that hold 90%
_BLOCKINESS = 0.02  # what a few layers add to the error of an average, where the ground changes gradually
_UNPICKED = 0.02  # the deviation that comes from density and Q at depth, which picks depend on but cannot tell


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
        status, message: how the search ended, and why or what is wrong. The status is "converged" if it ended by its
            own test with a model that explains the data. Otherwise it is "unfinished", "interrupted", "incomplete" or
            "untrusted", and no figure of the result can be relied on.
        findings: those of quality control, the gravest first. Each has a `code`, such as "on_bound", and a `text`.
        fits: for each set of `Observations`, its `name`, and the `observed` and `modelled` values with their `error`.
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

    model: Any  # a `LayeredModel`, a `GridModel`, or the dict of `Parameters` that have no model
    misfit: float
    bounds: Any  # `Bounds`, `GridBounds`, or those `Parameters`
    method: str
    solver: str
    seed: int
    settings: dict[str, Any]
    status: Status
    message: str
    findings: tuple[Finding, ...] = ()
    fits: tuple[FittedValues, ...] = ()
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
    def converged(self) -> bool:
        """Whether the search ended by its own test, with a model that explains the data."""
        return self.status is Status.CONVERGED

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

        values = np.broadcast_to(self._uncertainty.correlation, (len(self._names),) * 2)
        return pd.DataFrame(values, self._names, self._names, copy=bool(self._uncertainty.correlation.ndim))

    @property
    def runs(self) -> pd.DataFrame:
        """A row for each repeat: `seed`, `misfit`, `evaluations`, and its parameters if it has as many layers."""
        import pandas as pd

        columns = {k: v for k, v in self._repeats.items() if k != "values"}
        return pd.DataFrame(columns | dict(zip(self._names, self._repeats["values"].T, strict=True)))

    @property
    def _names(self) -> list[str]:
        return (
            self._own.names
            if self._own
            else []
            if self.seen is not None
            else LayerParameterisation.of(self.bounds).names
        )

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

        A grid has a row for each cell, and says whether it is `seen`. With no model, it is `parameters`.
        """
        if isinstance(self.model, dict):
            return self.parameters
        frame = self.model.to_dataframe()
        if self.seen is not None:
            return frame.assign(seen=self.seen.ravel())
        for name, column in zip(layer_columns(self.model), list(frame), strict=True):
            frame[f"{column}_low"], frame[f"{column}_high"] = self._interval_ends(name)
        return frame

    plot = drawn_by("model")

    def _table(self) -> Table:
        from jaxfwi.inversion.wording import table_of

        return table_of(self)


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
            point, widths = (
                (layer_parameters := LayerParameterisation.of(result.bounds)).from_model(result.model),
                np.ptp(layer_parameters.ranges, axis=1),
            )
            here, nudged = layer_parameters.to_model(point), layer_parameters.nudged(point)
        changes = np.log(nudged.average(depth, "shear_velocity") / here.average(depth, "shear_velocity"))
        effects = np.nan_to_num(changes / NUDGE * known.std / widths, posinf=0, neginf=0)
        deviation = np.sqrt(max(effects @ np.nan_to_num(known.correlation) @ effects, 0))
    if (finer := result._average_errors) is not None and finer.size:  # noqa: SLF001
        # Picks are fitted by few layers, whose own intervals allow for none of the structure between them.
        deviation = np.hypot(max(deviation, float(np.interp(depth, *finer))), _UNPICKED)
    error = float(np.hypot(_NINETY * deviation, _BLOCKINESS))
    return average, average * np.exp(-error), average * np.exp(error)
