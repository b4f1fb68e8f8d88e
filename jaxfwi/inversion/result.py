"""The outcome of an inversion."""

from __future__ import annotations

from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from jaxfwi.conveniences import drawn_by
from jaxfwi.earth.grid import GridModel, boundaries_of, leading_property
from jaxfwi.earth.model import LayeredModel, arrays_of, layer_columns, sea_floor
from jaxfwi.earth.properties import SEARCHED
from jaxfwi.earth.protocols import Model
from jaxfwi.earth.rows import from_rows, to_rows
from jaxfwi.earth.site import SITE_DEPTH, Site
from jaxfwi.errors import number
from jaxfwi.inversion.averages import average_of, averages_along
from jaxfwi.inversion.ridges import TracedCurve, traced_curves
from jaxfwi.objective.curves.curve import Curve
from jaxfwi.objective.findings import Finding, FittedValues, Review, Status
from jaxfwi.optimize.driver import Phase
from jaxfwi.optimize.history import History
from jaxfwi.posterior.appraisal import deviations
from jaxfwi.posterior.local import Estimates
from jaxfwi.saved import Saved
from jaxfwi.tables import Table, estimate
from jaxfwi.waves.modes.velocities import ELASTIC
from jaxfwi.waves.wavelets import SampledWavelet

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

COLUMNS = "value", "std", "low", "high", "unconstrained", "on_bound"  # of `Estimates`, with an entry for each parameter

T = TypeVar("T")


class Investigation(NamedTuple):
    """What of the ground the data see: `reach`, `seen`, `low` and `high` as in a `Result`, and `Reach.errors`.

    Under surface waves, `average_depths` and `averages` are what `GroundPosterior.averages` gives, or `CellIntervals`.
    """

    reach: float | None = None
    seen: np.ndarray | None = None
    average_errors: np.ndarray | None = None
    average_depths: np.ndarray | None = None
    averages: np.ndarray | None = None
    low: GridModel | None = None
    high: GridModel | None = None


class Repeats(NamedTuple):
    """Of each run of a search, (runs,); and their `values` (runs, parameters), NaN with another count of layers."""

    seed: np.ndarray
    misfit: np.ndarray
    evaluations: np.ndarray
    values: np.ndarray

    @property
    def spread(self) -> np.ndarray:
        """(parameters,) the standard deviation over the runs, which is NaN for one."""
        values = self.values[np.isfinite(self.values).all(axis=1)]
        return values.std(axis=0, ddof=1) if len(values) > 1 else self.values[0] * np.nan


class SearchRecord(NamedTuple):
    """How a search went. `Result` has each field but `repeats` as an attribute, and says what it is."""

    method: str
    solver: str
    seed: int
    handover: str | None
    notes: dict[str, object]
    phases: dict[str, Phase]
    history: History
    repeats: Repeats


class _Within(Generic[T]):
    """An attribute that is the field of the same name in one of its owner's records."""

    def __init__(self, record: str) -> None:
        self._record = record

    def __set_name__(self, owner: type, name: str) -> None:
        self._path = f"{self._record}.{name}"

    def __get__(self, result: object, owner: type) -> T:
        return attrgetter(self._path)(result) if result else self  # type: ignore[return-value]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Saved):
    """The best model found, how well it is known, and how the search went.

    Four records hold the detail: `review`, `estimates`, `investigation` and `search`. The attributes from `findings` on
    are read from those.

    Attributes:
        model, misfit: the best model and its misfit, with any penalty. For `Parameters` with no model it is their dict.
        bounds: those searched, cut to the model's number of layers. With `Parameters`, ranges that hold their models.
        settings: the survey, the conditioning and the options given.
        status, message: how the search ended, and why or what is wrong. The status is "converged" if it ended by its
            own test with a model that explains the data. Otherwise it is "unfinished", "interrupted", "incomplete" or
            "untrusted", and no figure of the result can be relied on.
        warnings: what deserves a look before the model is trusted.
        compile_seconds: the time that JAX took to compile, which `seconds` leaves out. None in format 1, where it
            is among them.
        job, title, versions: the text of any job file and its title, and the versions of the libraries that were used.
        findings: those of quality control, the gravest first. Each has a `code`, such as "on_bound", and a `text`.
        fits: for each set of `Observations`, its `name`, and the `observed` and `modelled` values with their `error`.
        observed, modelled: (traces, samples) as they were compared: selected, filtered and weighted.
        time, receivers, trace_numbers: their (samples,) times, (traces,) depths, and numbers in the input.
        offsets, shots: (traces,) of a gather; otherwise None.
        wavelet: the estimated pulse, with a peak of 1; None if the wavelet was given.
        gain: the estimated factor by which the data exceed `simulate`'s traces. None unless gain="estimate",
            with a known wavelet and no normalisation.
        reach: the depth of investigation, m. What the model holds below it is a guess. None if it has no depths.
        low, high: for a grid, models that hold the ends of each cell's 90% interval. None before format 4.
        seen: for a grid, (depth, distance) whether that interval is within about 15%, or nearly as narrow as any. Water
            counts too. `reach` is then the median depth of the deepest such cell along the line.
        method, solver, seed: what ran. `invert` with the same seed repeats it.
        handover: why a chain's swarm handed over: "clusters", "spread" or "iterations". Otherwise None.
        notes: what your own optimiser put in `start.notes`.
        phases: the evaluations and seconds of each phase, by name.
        history: every evaluation, with points in the parameters' own units.
    """

    model: Model
    misfit: float
    bounds: Any  # `Bounds`, `GridBounds`, or `Parameters` that have no model
    status: Status
    message: str
    review: Review
    estimates: Estimates
    investigation: Investigation
    search: SearchRecord
    compile_seconds: float | None = None

    findings = _Within[list[Finding]]("review")
    fits = _Within[tuple[FittedValues, ...]]("review")
    observed, modelled, time, receivers, trace_numbers = map(_Within[np.ndarray], ["review.traces"] * 5)
    offsets, shots = map(_Within[np.ndarray | None], ["review.traces"] * 2)
    wavelet = _Within[SampledWavelet | None]("review.traces")
    gain = _Within[float | None]("review.traces")
    reach = _Within[float | None]("investigation")
    seen = _Within[np.ndarray | None]("investigation")
    low, high = map(_Within[GridModel | None], ["investigation"] * 2)
    method, solver = map(_Within[str], ["search"] * 2)
    seed = _Within[int]("search")
    handover = _Within[str | None]("search")
    notes = _Within[dict[str, object]]("search")
    phases = _Within[dict[str, Phase]]("search")
    history = _Within[History]("search")

    @property
    def converged(self) -> bool:
        """Whether the search ended by its own test, with a model that explains the data."""
        return self.status is Status.CONVERGED

    @property
    def curves(self) -> tuple[Curve, ...]:
        """The picked curves, if there were some."""
        return tuple(curve for curve, _ in self.review.curves)

    @property
    def modelled_curves(self) -> tuple[np.ndarray, ...]:
        """For each of the `curves`, the model's (picks,) velocities, m/s."""
        return tuple(velocities for _, velocities in self.review.curves)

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

    def average(self, depth: float, quantity: str = "velocity") -> pd.Series | pd.DataFrame:
        """The `low` end, `median` and `high` end of `LayeredModel.average`: with (30, "shear_velocity"), of Vs30.

        The interval holds 90%. Under surface waves it is of the mean ground along the spread, and allows for noise,
        finer beds, change along the line and the ground below the reach. Otherwise it takes the earth to be layers
        like the model's. `docs/methods/error-bars.md` has both methods. For a grid there is a row for each column.
        """
        import pandas as pd

        depth, ends = number("depth", depth, above=0), ["low", "median", "high"]
        if isinstance(self.model, GridModel):
            return pd.DataFrame(averages_along(self, depth, quantity).T, pd.Index(self.model.x, name="x"), ends)
        return pd.Series(average_of(self, depth, quantity), ends, name=quantity)

    @property
    def site(self) -> Site | None:
        """Vs30 with its interval, and the site's classes.

        None with no shear waves, unless `converged`, or if the data see too little of those 30 m.
        """
        solid = isinstance(self.model, LayeredModel) and np.any(self.model.shear_velocity)
        if not self.converged or self.reach is None or not solid:
            return None
        if (depths := self.investigation.average_depths) is not None and depths[-1] < SITE_DEPTH:
            return None
        low, median, high = average_of(self, SITE_DEPTH, "shear_velocity")
        return Site.of(self.model, ground_seen(self), low, high, median)

    @property
    def sites(self) -> pd.DataFrame | None:
        """Under a land line, a row like `site` for each column that is seen, by its `x`. None unless `converged`."""
        import pandas as pd

        depths, model = self.investigation.average_depths, self.model
        if not (self.converged and isinstance(model, GridModel) and depths is not None and depths[-1] >= SITE_DEPTH):
            return None
        reaches, rows = (np.asarray(self.seen) * model.z[:, None]).max(axis=0), {}
        for column, (low, median, high) in enumerate(averages_along(self, SITE_DEPTH, "shear_velocity").T):
            if reaches[column]:
                arrays = {name: array[:, column] for name, array in arrays_of(model).items()}
                layers = LayeredModel(interfaces=boundaries_of(model)[0], **arrays)
                rows[model.x[column]] = vars(Site.of(layers, reaches[column], low, high, median))
        return pd.DataFrame.from_dict(rows, "index").rename_axis("x")

    @property
    def ridges(self) -> tuple[Curve, ...]:
        """The dispersion curves that a land record shows, one for each mode. `fwi.write_curves` saves them."""
        return tuple(each.curve for each in traced_in(self))

    @property
    def parameters(self) -> pd.DataFrame:
        """A row for each free parameter.

        Columns: `value`; `std`; `low` and `high`, the 90% interval; the flags `unconstrained` and `on_bound`;
        and `spread`, the standard deviation over `invert(runs=...)`, which is NaN for one run.
        """
        import pandas as pd

        columns = {name: getattr(self.estimates, name) for name in COLUMNS} | {"spread": self.search.repeats.spread}
        return pd.DataFrame(columns, pd.Index(self.estimates.names, name="parameter"))

    @property
    def correlation(self) -> pd.DataFrame:
        """Between the free parameters' errors."""
        import pandas as pd

        names, values = self.estimates.names, self.estimates.correlation
        # A grid's single NaN is not copied out, since it may have thousands of unknowns.
        return pd.DataFrame(np.broadcast_to(values, (len(names),) * 2), names, names, copy=np.ndim(values) > 0)

    @property
    def runs(self) -> pd.DataFrame:
        """A row for each repeat: `seed`, `misfit`, `evaluations`, and its parameters if it has as many layers."""
        import pandas as pd

        values = (columns := self.search.repeats._asdict()).pop("values")
        return pd.DataFrame(columns | dict(zip(self.estimates.names, values.T, strict=True)))

    def to_dataframe(self) -> pd.DataFrame:
        """The model, a row for each layer, with the ends of each interval as `velocity_low` and so on.

        A grid has a row for each cell, and also says whether it is `seen`. With no model, it is `parameters`.
        """
        match self.model:
            case dict():
                return self.parameters
            case LayeredModel():
                frame = self.model.to_dataframe()
                for name, column in zip(layer_columns(self.model), list(frame), strict=True):
                    frame[f"{column}_low"], frame[f"{column}_high"] = _interval_ends(self, name)
                return frame
        return (cells := cells_of(self)).to_dataframe(cells.velocity.dims).reset_index()

    plot = drawn_by("model")

    def _table(self) -> Table:
        from jaxfwi.inversion.wording import table_of

        return table_of(self)


def cells_of(result: Result) -> xr.Dataset:
    """A grid's properties, the ends of their intervals as `velocity_low` and so on, and whether each cell is `seen`."""
    cells = result.model.to_xarray()
    for end, model in ("low", result.low), ("high", result.high):
        for name in arrays_of(model) if model is not None else ():
            cells[f"{name}_{end}"] = cells[name].copy(data=getattr(model, name))
    return cells.assign(seen=(("z", "x"), result.seen))


def half_widths(result: Result) -> np.ndarray | None:
    """(depth, distance) of the intervals of a grid's leading property, as shares of its values; None if it has none."""
    if result.low is None or result.high is None:
        return None
    low, value, high = (getattr(each, leading_property(each)) for each in (result.low, result.model, result.high))
    return np.subtract(high, low, out=np.zeros(value.shape), where=high > low) / 2 / value


def names_by_layer(model: LayeredModel, name: str) -> list[str]:
    """What each layer's value of one of the model's arrays is called as a parameter. Its top is the interface above."""
    return [SEARCHED[name].numbered(layer - (name == "interfaces")) for layer in range(model.layers)]


def _interval_ends(result: Result, name: str) -> np.ndarray:
    """(2, layers) for one of the model's arrays. With the user's own unknowns, their errors are carried to it."""
    known = result.estimates
    if known.slopes is None:
        return result.parameters.reindex(names_by_layer(result.model, name))[["low", "high"]].to_numpy().T
    half = deviations(
        known.slopes * np.maximum(known.high - known.value, known.value - known.low)[:, None], known.correlation
    )
    halves = layer_columns(from_rows(np.where(half, half, np.nan), to_rows(result.model)[1]))[name]
    return (layer_columns(result.model)[name] + [-halves, halves]).clip(0)


def shallowest_seen(result: Result) -> float:
    """Half the shortest surface wave, m: the data give only the mean of the ground above it. 0 for other waves."""
    shear, wavelengths = result.model.shear_velocity, [curve.wavelength.min() for curve in result.curves]
    if shear is not None and shear[0] and "band" in result.settings and not np.ptp(result.receivers):
        wavelengths.append(shear[0] / result.settings["band"][1])
    return float(min(wavelengths, default=0) / 2)


def held_by(result: Result) -> tuple[float, float, float]:
    """How Q made its velocities change with frequency, as `Modes.held`."""
    reference = result.settings.get("reference_frequency")
    return (reference, *result.settings["band"]) if reference else ELASTIC


def curve_misses(result: Result) -> float:
    """The RMS of (modelled − picked)/error over all its curves, which is Geopsy's misfit."""
    misses = np.hstack([(modelled - curve.velocity) / curve.error for curve, modelled in result.review.curves])
    return float(np.mean(misses**2) ** 0.5)


def ground_seen(result: Result) -> float:
    """The depth of investigation, less the depth of any water, m."""
    return max((result.reach or 0) - sea_floor(result.model), 0.0)


def average_to_reach(result: Result) -> str:
    """The average shear velocity of the ground that the data see, with its interval, m/s."""
    low, median, high = average_of(result, max(ground_seen(result), 1e-9), "shear_velocity")
    return estimate(median, low, high)


def is_land_record(result: Result) -> bool:
    """Whether it has traces of surface waves, along the top of a solid."""
    spread = result.offsets is not None and not np.ptp(result.receivers) and "band" in result.settings
    return bool(spread and isinstance(result.model, LayeredModel) and np.all(result.model.shear_velocity))


def traced_in(result: Result) -> list[TracedCurve]:
    """Its `ridges`, and how far the model's modes are from them."""
    if not is_land_record(result):
        return []
    settings = result.settings
    wave, reference = "love" if settings["sensor"] == "transverse" else "rayleigh", settings.get("reference_frequency")
    return traced_curves(result.review.traces, settings["band"], wave, result.model, reference, result.converged)
