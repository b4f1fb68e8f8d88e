"""Any data, with the user's own function that predicts them. It is the plainest data term."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.bounds import Bounds, leading_velocity
from jaxfwi.earth.model import LayeredModel, arrays_of, unchecked
from jaxfwi.earth.protocols import Model, Parameterisation
from jaxfwi.earth.rows import divided, padded
from jaxfwi.errors import InputError, floats
from jaxfwi.objective.findings import Finding, FittedValues, Limits, Review, Scrutiny, Severity
from jaxfwi.objective.noise import Noise, Piece, largest_mean_square, redundancy_along
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.resolution import INDIVISIBLE, Resolution
from jaxfwi.objective.term import Checks, DataTerm, Forward, Functions, Likelihood, with_differences
from jaxfwi.programs.user_function import UserFunction
from jaxfwi.pytrees import batch_of_one
from jaxfwi.tables import PrintsAsTable, Table, counted

_ONE_IN = 1000  # fits to Gaussian noise of the stated size are taken for worse than that
_FAR_OUT = 2.0  # standard deviations, RMS: a model that is further from the data is no answer
_EXACT = 1e-6  # a share of the data's variance, below which a residual deserves no remark
_LAYERS = 8  # models are padded to a multiple of so many, so that a function in JAX is compiled for few counts
_SENSED = 1e-4  # of the effect of changing the whole earth: a change below some depth that does less is not felt
_PERIODS = 8  # in the travel time to the deepest interface allowed, for data that have no period of their own


@dataclass(frozen=True, eq=False, repr=False)
class Observations(PrintsAsTable):
    """Data of your own, which a `Problem` takes alone or beside traces and curves.

    With errors σ, the misfit of a model m is χ² = Σ ((f(m) − d)/σ)². With none it is Σ (f(m) − d)²/Σ (d − d̄)², and the
    noise is estimated from what the best model leaves. Neighbouring values are expected to be alike, so list them in
    their natural order: a residual that is not random along it counts against the model.

    Attributes:
        values: the data d, in an array of any shape.
        forward: f, which maps one model to an array of that shape, in JAX or in NumPy. With `Parameters` that have no
            model, it is given their dict. It is copied when a `Problem` is made, with all that it reads.
        error: one standard deviation σ, for all values or for each.
        name: what messages, figures and files call the data.

    >>> import jaxfwi as fwi
    >>> depths = np.array([100.0, 200, 300, 400])
    >>> times = Observations([0.05, 0.1, 0.125, 0.15], lambda model: model.travel_time(depths), 1e-3)
    >>> problem = fwi.Problem(bounds=fwi.Bounds([(1500, 3000), (3000, 5000)], [200]), observations=[times])
    >>> fwi.invert(problem, seed=0).model.velocity.round(-1)
    array([2000., 4000.])
    """

    values: np.ndarray
    forward: Callable[..., ArrayLike]
    error: np.ndarray | None = None
    _: KW_ONLY
    name: str | None = None

    def __post_init__(self) -> None:
        if not callable(self.forward):
            raise InputError(f"forward: expected a function that predicts the values, got {self.forward!r:.60}.")
        if self.name is not None and not (isinstance(self.name, str) and self.name):
            raise InputError(f"name: expected some text, got {self.name!r:.60}.")
        values = _finite("values", self.values)
        error = None if self.error is None else _finite("error", self.error)
        if error is not None and (error.shape not in ((), values.shape) or (error <= 0).any()):
            raise InputError(
                f"error: expected one positive standard deviation, or one for each value, shape {values.shape}; got "
                f"{self.error!r:.60}."
            )
        vars(self).update(values=values, error=error)

    def _table(self) -> Table:
        errors = "estimated" if self.error is None else f"{np.median(self.error):.3g}"
        row = self.values.min(), self.values.max(), errors, getattr(self.forward, "__name__", "")
        title = f"Observations: {counted(self.values.size, 'value')}" + (f" of {self.name}" if self.name else "")
        return Table(title, ["least", "greatest", "error", "forward"], [row])


def _finite(name: str, given: ArrayLike) -> np.ndarray:
    """A read-only copy."""
    values = floats(name, given)
    if not values.size:
        raise InputError(f"{name}: there are none. Give at least one.")
    if (missing := ~np.isfinite(values) | np.ma.asarray(given).mask).any():
        raise InputError(
            f"{name}: number {missing.argmax() + 1} is NaN, infinite or masked. Leave it out of the values, and of "
            "what forward returns."
        )
    values.flags.writeable = False
    return values


def term_of(
    observations: Observations, name: str, examples: Model, bounds: object, beside: Resolution | None
) -> DataTerm:
    """`examples` are a batch of models within the `bounds`. `beside` is that of any traces or curves."""
    function = UserFunction(f"forward of {name}", observations.forward, examples, observations.values.shape)
    values = _Values(name, observations, function)
    resolution = INDIVISIBLE
    if isinstance(bounds, Bounds) and bounds.layers > 1:
        with suppress(InputError):  # it cannot take other layers than the bounds'
            resolution = _resolution_of(values, bounds, beside)
    values.layers = (_LAYERS if function.traceable else 1) * resolution.divisible
    settings = {f"observations of {name}": counted(values.size, "value")}
    return DataTerm(name, values, values, values, resolution, function.name.split(": ")[-1], settings)


class _Values(Forward, Likelihood, Checks):
    """The data residual is (f(m) − d)/σ, over the norm of the data in the same units.

    Attributes:
        layers: models are padded to a multiple of so many layers, and to two at least; with 0, not at all.
    """

    limits = Limits(largest_error=np.inf)  # data that say little of the average velocity may say much of other things
    layers = 0

    def __init__(self, name: str, observations: Observations, function: UserFunction) -> None:
        self.name, self.observations, self.function = name, observations, function
        observed, error = observations.values, observations.error
        self.size = self.independent = observed.size
        self._error = np.ones(observed.shape) if error is None else np.broadcast_to(error, observed.shape)
        spread = float((((observed - observed.mean()) / self._error) ** 2).sum())
        if error is None:
            self._variance, self._scale, self.floor = spread or float((observed**2).sum()) or 1.0, 1.0, 1e-12
        else:
            self._variance = self._scale = spread + self.size
            self.stated, self.floor = self.size, 0.0
        self._weights = 1 / self._error / np.sqrt(self._variance)

    def residuals(self, models: Model) -> Residuals:
        return self.of_modelled(self.function(models))

    def of_modelled(self, modelled: np.ndarray) -> Residuals:
        data = ((modelled - self.observations.values) * self._weights).reshape(len(modelled), -1)
        return Residuals(self.loss(data), data, data[:, :0])

    def functions(self, parameterisation: Parameterisation) -> Functions:
        def slopes(modelled: np.ndarray) -> np.ndarray:
            return 2 * self._scale * (modelled - self.observations.values) * self._weights**2

        return functions_of(self.function, parameterisation, lambda values: self.of_modelled(values).misfit, slopes)

    def padded(self, models: Model) -> Model:
        return padded(models, max(models.layers + -models.layers % self.layers, 2), 1.0) if self.layers else models

    def loss(self, data: np.ndarray) -> np.ndarray:
        return self._scale * (data**2).sum(axis=-1)

    def noise(self, data: np.ndarray, uniform_energy: float = 0.0) -> Noise:
        """Stated errors are taken as exact, unless the fit is too poor for them. Then the noise is what it leaves."""
        if self._within_errors(data):
            return Noise((Piece((1, self.size), self.size, 0.0, np.sqrt([self._scale]), known=True),), plain=True)
        shared = redundancy_along(data / (np.abs(data).max() or 1), 2)
        count = self.size if uniform_energy else self.size / shared
        return Noise.of(data, Piece((1, self.size), count, self.floor), shared < self.limits.shared_by_noise)

    def review(self, model: Model, residuals: Residuals, scrutiny: Scrutiny) -> Review:
        observed, modelled = self.observations.values, self.function(self.padded(batch_of_one(model)))[0]
        scatter = self._error if self.stated else self._error * np.sqrt(np.mean((modelled - observed) ** 2))
        findings = [Finding("nan", self.function.nan_report)] * bool(self.function.nan_report)
        if finding := self._fault(residuals):
            findings.insert(0, finding)
        return Review(findings, fits=(FittedValues(self.name, observed, modelled, scatter),))

    def _fault(self, residuals: Residuals) -> Finding | None:
        random, remedy = (
            self.noise(residuals.data).plain,
            "Check the function, the units and the bounds, or try runs=5.",
        )
        if not self.stated:
            left = f"The model leaves {100 * residuals.energy:.2g}% of the variance of {self.name}"
            if not random and residuals.energy > _EXACT:
                severity = Severity.WRONG if residuals.energy > self.limits.poor_fit else Severity.INCOMPLETE
                return Finding("systematic_residual", f"{left}, and that is systematic. {remedy}", severity)
            if residuals.energy > self.limits.poor_fit:
                return Finding("large_residual", f"{left}. If that is more than their noise, give their error.")
        elif not self._within_errors(residuals.data):
            deviations = np.sqrt(self.loss(residuals.data) / self.size)
            text = f"The model misses {self.name} by {deviations:.3g} standard deviations (RMS)"
            if deviations > _FAR_OUT:
                return Finding("poor_fit", f"{text}. Check their error. {remedy}", Severity.WRONG)
            if random:
                return Finding("errors_too_small", f"{text}, as scatter. So the intervals allow for larger errors.")
            return Finding("systematic_residual", f"{text}, and systematically. {remedy}", Severity.INCOMPLETE)
        return None

    def _within_errors(self, data: np.ndarray) -> bool:
        return bool(self.loss(data) < self.stated * largest_mean_square(self.size, 1 / _ONE_IN))


def functions_of(
    function: UserFunction,
    parameterisation: Parameterisation,
    measure: Callable[[np.ndarray], np.ndarray],
    slopes: Callable[[np.ndarray], np.ndarray],
) -> Functions:
    """A `measure` of what a user's function returns for a batch, given its `slopes` by each of those values."""
    to_model = jax.tree_util.Partial(type(parameterisation).to_model, parameterisation)

    def gradients(points: np.ndarray) -> np.ndarray:
        pairs = zip(points, slopes(found := function(to_model(points))), strict=True)
        return np.column_stack([measure(found), [function.pulled_back(to_model, *pair) for pair in pairs]])

    functions = with_differences(lambda points: measure(function(to_model(points))))
    return functions._replace(gradients=gradients) if function.traceable else functions


def _resolution_of(values: _Values, bounds: Bounds, beside: Resolution | None) -> Resolution:
    """Found by trying the function: whether it minds how the earth is divided, and how deep it feels a change."""
    example, deepest = values.function.example, float(bounds.interfaces.max())
    assert isinstance(example, LayeredModel)

    def predicted(model: LayeredModel) -> np.ndarray:
        return values.of_modelled(values.function.quietly(batch_of_one(model))).data

    def horizon(model: LayeredModel) -> float:
        """By bisection, to a part in a thousand."""

        def effect_below(depth: float) -> float:
            parts = values.padded(divided(model, depth))
            arrays, below = arrays_of(parts), np.append(0, parts.interfaces) >= depth
            # Each property changes by its own share, since the data may depend only on a ratio of two.
            changed = {name: arrays[name] * (1 + 1e-3 / n * below) for n, name in enumerate(arrays, 1) if n != 2}
            return np.abs(predicted(unchecked(**arrays | changed)) - predicted(parts)).max()

        felt, unfelt = deepest / 1000, deepest * 30
        least = _SENSED * effect_below(felt)
        if effect_below(unfelt) > least:
            return np.inf
        while unfelt > 1.001 * felt:
            middle = np.sqrt(felt * unfelt)
            felt, unfelt = (middle, unfelt) if effect_below(middle) > least else (felt, middle)
        return float(unfelt)

    edges = np.r_[0, example.interfaces, 1.5 * deepest]
    finer = padded(divided(example, (edges[1:] + edges[:-1]) / 2), 2 * example.layers + 1, deepest)
    if not np.abs(predicted(finer) - predicted(example)).max() < 1e-4 / np.sqrt(values.size):
        return INDIVISIBLE
    depth = min(horizon(example), deepest)
    period = depth / float(example.average(depth, leading_velocity(bounds))) / _PERIODS
    scales = beside or Resolution(period, period / 2, 2 * period)
    return replace(
        Resolution(scales.period, scales.shortest_period, scales.longest_period),
        horizon=horizon,
        farthest_reach=lambda model: found if (found := horizon(model)) < np.inf else 2 * deepest,
    )
