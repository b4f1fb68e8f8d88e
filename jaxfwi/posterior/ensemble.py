"""The outcome of sampling: many models, each of which the data allow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.conveniences import drawn_by
from jaxfwi.earth.bounds import leading_velocity
from jaxfwi.earth.layer_parameterisation import LayerParameterisation
from jaxfwi.earth.model import LayeredModel, property_of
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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Saved):
    """Models drawn in proportion to their probability, given the data. `fwi.sample` makes it.

    Attributes:
        models: a batch, chain after chain. With open layers each is cut into many thin slices. For `Parameters`
            with no model, it is their dict, with a leading axis on each.
        interfaces: (models, most interfaces) the depths of each model's sharp interfaces, filled up with NaN.
        misfits: (models,).
        chains: how many chains drew them. All are equally long.
        layers: "given" if the bounds' layers were taken as the whole truth, or "open".
        bounds: the problem's, with any density that was let vary.
        reach: the depth to which the data see, m. Below it the bands come more and more from the prior.
        status, message: "converged" if the best model explains the data and the chains agree; and why. Otherwise
            "untrusted" if it does not, "unfinished" if they do not, or "interrupted".
        unknowns: with `Parameters`, the (models,) values of each, by its name in tables.
        r_hat, effective_draws: the worst of those two diagnostics.
        seed, settings: what ran. `sample` with the same start and seed repeats it.
        evaluations, seconds: the cost of sampling, without the inversion that it started from.
        warnings: what deserves a look before the bands are trusted.
        job, title, versions: as in a `Result`.
    """

    models: Model
    interfaces: np.ndarray
    misfits: np.ndarray
    chains: int
    layers: str
    bounds: Any  # `Bounds`, or `Parameters` with no model
    reach: float
    status: Status
    message: str
    r_hat: float
    effective_draws: float
    seed: int
    settings: dict[str, object]
    evaluations: int
    seconds: float
    unknowns: dict[str, np.ndarray] | None = None

    @property
    def converged(self) -> bool:
        """Whether the best model explains the data, and the chains agree."""
        return self.status is Status.CONVERGED

    @property
    def _earths(self) -> LayeredModel:
        if isinstance(self.models, dict):
            raise InputError("These Parameters have no model, and so no depths. Their values are in posterior.draws.")
        return self.models

    def profile(self, depth: ArrayLike | None = None, quantity: str = "velocity", level: float = LEVEL) -> pd.DataFrame:
        """A row for each depth, with the `low` end, the `median` and the `high` end of a property there.

        By default the depths run from the surface to a little below `reach`.
        """
        import pandas as pd

        models = self._earths
        depths = _checked_depths(round_depths(bottom_of(self), 100) if depth is None else depth)
        ends = _ends(models.velocity_at(depths, quantity), level)
        return pd.DataFrame(ends.T, pd.Index(depths, name="depth"), _ENDS)

    def average(self, depth: float, quantity: str = "velocity", level: float = LEVEL) -> pd.Series:
        """The `low` end, `median` and `high` end of `LayeredModel.average`: with (30, "shear_velocity"), of Vs30."""
        import pandas as pd

        return pd.Series(_ends(self._earths.average(number("depth", depth), quantity), level), _ENDS, name=quantity)

    def interface_probability(self, depth: ArrayLike | None = None) -> pd.DataFrame:
        """A row for each interval between increasing depths: its `top`, its `bottom`, and the `probability` that it
        holds a sharp interface."""
        import pandas as pd

        _ = self._earths
        edges = _checked_depths(round_depths(bottom_of(self), 50) if depth is None else depth)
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
        if self.unknowns:
            return pd.DataFrame(columns | self.unknowns).rename_axis("model")
        columns["layers"] = 1 + np.isfinite(self.interfaces).sum(axis=1)
        if self.layers == "given":
            layer_parameters = LayerParameterisation.of(self.bounds)
            columns |= dict(zip(layer_parameters.names, layer_parameters.values(self.models).T, strict=True))
        return pd.DataFrame(columns).rename_axis("model")

    def plot(self, ax: Axes | None = None, reference: object = None, quantity: str | None = None) -> Axes:
        """The density of models against depth: see `jaxfwi.plots.posterior`."""
        return drawn_by("posterior")(self, ax, reference=reference, quantity=quantity)

    def _table(self) -> Table:
        title = f"{self.title or 'Posterior'}: {counted(len(self.misfits), 'model')}, seed {self.seed}"
        band, quantity = f"{LEVEL:.0%} interval", "" if isinstance(self.models, dict) else leading_velocity(self.bounds)
        notes = [self.message] if self.converged else []  # otherwise it is the first of the warnings
        if self.layers == "given":
            draws = self.draws.iloc[:, 2 if self.unknowns else 3 :]
            header, labels, ends = ["parameter", "median", band], list(draws), _ends(draws.to_numpy(), LEVEL)
            notes += [] if self.unknowns else [_GIVEN.format(counted(self.bounds.layers, "layer"))]
        else:
            profile = self.profile(round_depths(bottom_of(self), _ROWS), quantity)
            header, labels, ends = (
                ["depth (m)", PROPERTIES[quantity].label, band],
                list(profile.index),
                profile.values.T,
            )
            if self.status is not Status.UNTRUSTED:
                reach = f"The data see down to {_rounded(self.reach, 3):g} m."
                notes.append(f"{reach} Deeper, bands widen towards the prior.")
        if quantity == "shear_velocity" and self.status is not Status.UNTRUSTED:
            depth = headline_depth(self)
            low, median, high = self.average(depth, quantity)
            beyond = " It depends on the prior below the data's reach." if depth > self.reach else ""
            value, *limits = supported(median, low, high)
            notes.insert(0, f"{average_name(depth, quantity)} is {value} m/s ({band}: {' to '.join(limits)}).{beyond}")
        shown = (supported(median, low, high) for low, median, high in ends.T)
        rows = [(label, median, f"{low} to {high}") for label, (median, low, high) in zip(labels, shown, strict=True)]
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
    """The properties that differ between models, with the one that shapes the record first."""
    held = [name for name in PROPERTIES if getattr(posterior.models, name) is not None]
    found = [
        name for name in held if not np.allclose(values := property_of(posterior.models, name), values[0], 1e-9, 0)
    ]
    return list(dict.fromkeys([leading_velocity(posterior.bounds), *found]))


def _rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def _checked_depths(depth: ArrayLike) -> np.ndarray:
    depths = np.atleast_1d(floats("depth", depth))
    if depths.ndim != 1 or not (np.isfinite(depths) & (depths >= 0)).all():
        raise InputError(f"depth: expected a list of finite depths, positive downwards from 0; got {depth!r:.60}.")
    return depths


def _ends(values: np.ndarray, level: float) -> np.ndarray:
    """(3, ...) over the first axis. With these order statistics, a further draw falls inside `level` of the time."""
    if not 0 < number("level", level) < 1:
        raise InputError(f"level: expected a share between 0 and 1, such as 0.9; got {level!r}.")
    largest = np.finfo(float).max  # an infinite Q cannot be interpolated
    ends = np.quantile(np.minimum(values, largest), [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="weibull")
    return np.where(ends == largest, np.inf, ends)
