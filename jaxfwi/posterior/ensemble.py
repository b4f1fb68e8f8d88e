"""The outcome of sampling: many models, each of which the data allow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.conveniences import drawn_by
from jaxfwi.earth.bounds import leading_velocity
from jaxfwi.earth.layer_parameterisation import LayerParameterisation
from jaxfwi.earth.model import arrays_of
from jaxfwi.earth.properties import PROPERTIES
from jaxfwi.earth.protocols import Model
from jaxfwi.earth.site import SITE_DEPTH
from jaxfwi.errors import InputError, floats, number
from jaxfwi.objective.findings import Status
from jaxfwi.posterior.local import LEVEL
from jaxfwi.saved import Saved
from jaxfwi.tables import Table, cell, counted, supported

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


_BELOW_REACH = 1.25  # tables and figures go this many times as deep as the data see
_ENDS = ["low", "median", "high"]
_ROWS = 12  # about how many depths the table shows
_GIVEN = (
    "These bands take the earth to be exactly {}, uniform within. If it may hold gradients or other beds, sample "
    'with layers="open".'
)


@dataclass(frozen=True, eq=False, repr=False)
class Draws:
    """What a sampler hands back: the first fields of a `Posterior`."""

    models: Model
    interfaces: np.ndarray
    misfits: np.ndarray
    chains: int
    r_hat: float
    effective_draws: float
    evaluations: int
    unknowns: dict[str, np.ndarray] | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Saved, Draws):
    """Models drawn in proportion to their probability, given the data. `fwi.sample` makes it.

    Attributes:
        models: a batch, chain after chain. With layers="open" each is cut into many thin slices. For `Parameters`
            with no model, it is their dict, with a leading axis on each.
        interfaces: (models, most interfaces) the depths of each model's sharp interfaces, filled up with NaN.
        misfits: (models,).
        chains: how many chains drew them. All are equally long.
        layers: "given" if the bounds' layers were taken as the whole truth, or "open" if their number was sampled too.
        bounds: the problem's, with any density that was let vary.
        reach: the depth of investigation, m. Below it the bands come more and more from the prior.
        status, message: "converged" if the best model explains the data and the chains agree; and why. Otherwise
            "untrusted" if it does not, "unfinished" if they do not, or "interrupted".
        unknowns: with `Parameters`, the (models,) values of each, by its name in tables.
        r_hat, effective_draws: the worst of those two diagnostics.
        seed, settings: what ran. `sample` with the same start and seed repeats it.
        evaluations, seconds: the cost of sampling, without the inversion that it started from.
        warnings: what deserves a look before the bands are trusted.
        job, title, versions: as in a `Result`.
    """

    layers: str
    bounds: Any  # `Bounds`, or `Parameters` with no model
    reach: float
    status: Status
    message: str
    seed: int
    seconds: float

    @property
    def converged(self) -> bool:
        """Whether the best model explains the data, and the chains agree."""
        return self.status is Status.CONVERGED

    def _depths(self, depth: ArrayLike | None, count: int) -> np.ndarray:
        """Those that the user gave; or by default about `count`, as deep as tables go."""
        if not varying(self):
            raise InputError("These Parameters have no model, and so no depths. Their values are in posterior.draws.")
        depths = round_depths(bottom_of(self), count) if depth is None else np.atleast_1d(floats("depth", depth))
        if depths.ndim != 1 or not (np.isfinite(depths) & (depths >= 0)).all():
            raise InputError(f"depth: expected a list of finite depths, positive downwards from 0; got {depth!r:.60}.")
        return depths

    def profile(self, depth: ArrayLike | None = None, quantity: str = "velocity", level: float = LEVEL) -> pd.DataFrame:
        """A row for each depth, with the `low` end, the `median` and the `high` end of a property there.

        By default the depths run from the surface to a little below `reach`.
        """
        import pandas as pd

        depths = self._depths(depth, 100)
        ends = ends_of(self.models.velocity_at(depths, quantity), level)
        return pd.DataFrame(ends.T, pd.Index(depths, name="depth"), _ENDS)

    def average(self, depth: float, quantity: str = "velocity", level: float = LEVEL) -> pd.Series:
        """The `low` end, `median` and `high` end of `LayeredModel.average`: with (30, "shear_velocity"), of Vs30."""
        import pandas as pd

        (depth,) = self._depths(number("depth", depth, above=0), 1)
        return pd.Series(ends_of(self.models.average(depth, quantity), level), _ENDS, name=quantity)

    def interface_probability(self, depth: ArrayLike | None = None) -> pd.DataFrame:
        """A row for each interval between increasing depths: its `top`, its `bottom`, and the `probability` that it
        holds a sharp interface."""
        import pandas as pd

        edges = self._depths(depth, 50)
        if len(edges) < 2 or (np.diff(edges) <= 0).any():
            raise InputError("depth: give two or more increasing depths, the edges of the intervals.")
        above = np.array([np.searchsorted(row, edges) for row in self.interfaces])
        return pd.DataFrame({"top": edges[:-1], "bottom": edges[1:], "probability": (np.diff(above) > 0).mean(axis=0)})

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each model: its `chain`, `misfit`, number of `layers` and, with given layers, its parameters.

        With `Parameters`, the unknowns follow its `chain` and `misfit`.
        """
        import pandas as pd

        columns = {"chain": np.arange(len(self.misfits)) * self.chains // len(self.misfits), "misfit": self.misfits}
        if not self.unknowns:
            columns["layers"] = 1 + np.isfinite(self.interfaces).sum(axis=1)
        return pd.DataFrame(columns | self._parameters).rename_axis("model")

    @property
    def _parameters(self) -> dict[str, np.ndarray]:
        """The (models,) values of each free parameter. There are none if the number of layers was left open."""
        if self.unknowns or self.layers == "open":
            return self.unknowns or {}
        layers = LayerParameterisation.of(self.bounds)
        return dict(zip(layers.names, layers.values(self.models).T, strict=True))

    def plot(self, ax: Axes | None = None, reference: object = None, quantity: str | None = None) -> Axes:
        """The density of models against depth: see `jaxfwi.plots.posterior`."""
        return drawn_by("posterior")(self, ax, reference=reference, quantity=quantity)

    def _table(self) -> Table:
        band, trusted = f"{LEVEL:.0%} interval", self.status is not Status.UNTRUSTED
        quantity, *_ = *varying(self), ""
        notes = [self.message] * self.converged  # otherwise it is the first of the warnings
        if shown := self._parameters:
            header = ["parameter", "median", band]
            notes += [] if self.unknowns else [_GIVEN.format(counted(self.bounds.layers, "layer"))]
        else:
            depths, header = self._depths(None, _ROWS), ["depth (m)", PROPERTIES[quantity].label, band]
            shown = dict(zip(depths, self.models.velocity_at(depths, quantity).T, strict=True))
            reach = f"The data see down to {float(f'{self.reach:.3g}'):g} m. Deeper, bands widen towards the prior."
            notes += [reach] * trusted
        if quantity == "shear_velocity" and trusted:
            value, ends = _in_words(self.models.average(depth := headline_depth(self), quantity))
            beyond = " It depends on the prior below the data's reach." if depth > self.reach else ""
            notes.insert(0, f"{average_name(depth, quantity)} is {value} m/s ({band}: {ends}).{beyond}")
        title = f"{self.title or 'Posterior'}: {counted(len(self.misfits), 'model')}, seed {self.seed}"
        rows = [(label, *_in_words(values)) for label, values in shown.items()]
        return Table(title, header, rows, notes + [f"Warning: {warning}" for warning in self.warnings])


def round_depths(bottom: float, count: int) -> np.ndarray:
    """At most about `count` depths from 0 to `bottom`, a round step apart."""
    decade = 10.0 ** np.floor(np.log10(bottom / count))
    step = min(factor * decade for factor in (1, 2, 5, 10) if factor * decade * count >= bottom)
    return np.round(step * np.arange(int(bottom / step) + 1), 12)


def bottom_of(posterior: Posterior) -> float:
    """How deep tables and figures go, m. Surface waves fade gradually, so for solids that is all of the bounds."""
    solids = leading_velocity(posterior.bounds) == "shear_velocity"
    deepest = posterior.bounds.interfaces.max(initial=0)
    bottom = _BELOW_REACH * (posterior.reach or deepest or 1)
    if posterior.layers == "given" and deepest:
        bottom = min(bottom, 2 * float(posterior.models.interfaces.max()))
    return float(max(bottom, min(deepest, 4 * bottom) if solids else 0))


def average_name(depth: float, quantity: str) -> str:
    if (depth, quantity) == (SITE_DEPTH, "shear_velocity"):
        return "Vs30"
    return f"average {PROPERTIES[quantity].words} to {cell(depth)} m"


def headline_depth(posterior: Posterior) -> float:
    """The depth of the average that is shown unasked: Vs30's for a site, and otherwise near the data's reach."""
    site = leading_velocity(posterior.bounds) == "shear_velocity" and posterior.reach > SITE_DEPTH / 10
    return SITE_DEPTH if site else float(round_depths(posterior.reach, _ROWS)[-1])


def varying(posterior: Posterior) -> list[str]:
    """The properties that differ between models, with the one that shapes the record first. None with no model."""
    if isinstance(posterior.models, dict):
        return []
    arrays = arrays_of(posterior.models).items()
    found = (name for name, values in arrays if name in PROPERTIES and not np.allclose(values, values[0], 1e-9, 0))
    return list(dict.fromkeys([leading_velocity(posterior.bounds), *found]))


def _in_words(values: np.ndarray) -> tuple[str, str]:
    """The median of (models,) values, and their interval."""
    median, low, high = supported(*ends_of(values, LEVEL)[[1, 0, 2]])
    return median, f"{low} to {high}"


def ends_of(values: np.ndarray, level: float) -> np.ndarray:
    """(3, ...) over the first axis. With these order statistics, a further draw falls inside `level` of the time."""
    if not 0 < number("level", level) < 1:
        raise InputError(f"level: expected a share between 0 and 1, such as 0.9; got {level!r}.")
    largest = np.finfo(float).max  # an infinite Q cannot be interpolated
    ends = np.quantile(np.minimum(values, largest), [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="weibull")
    return np.where(ends == largest, np.inf, ends)
