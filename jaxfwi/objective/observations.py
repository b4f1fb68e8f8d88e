"""Any data, with the user's own function that predicts them. It is the plainest data term."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.protocols import Model, Parameterisation
from jaxfwi.errors import InputError, floats
from jaxfwi.objective.findings import Finding, FittedValues, Limits, Review, Scrutiny, Severity
from jaxfwi.objective.noise import Noise, Piece, largest_mean_square, redundancy_along
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.resolution import Resolution
from jaxfwi.objective.term import Checks, DataTerm, Functions, Likelihood, with_differences
from jaxfwi.objective.user_forward import UserForward
from jaxfwi.programs.user_function import UserFunction
from jaxfwi.pytrees import batch_of_one
from jaxfwi.tables import PrintsAsTable, Table, counted

_ONE_IN = 1000  # fits to Gaussian noise of the stated size are taken for worse than that
_FAR_OUT = 2.0  # standard deviations, RMS: a model that is further from the data is no answer
_EXACT = 1e-6  # a share of the data's variance, below which a residual deserves no remark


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

    def _refined(self, term: DataTerm) -> DataTerm:
        """A subclass that knows more of its kind of data replaces parts of their term here."""
        return term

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
    resolution = values.resolution_within(bounds, beside, values.scales)
    settings = {f"observations of {name}": counted(values.size, "value")}
    return DataTerm(name, values, values, values, resolution, function.name.split(": ")[-1], settings)


class _Values(UserForward, Likelihood, Checks):
    """The data residual is (f(m) − d)/σ, over the norm of the data in the same units: `scales` × (f(m) − d)."""

    limits = Limits(largest_error=np.inf)  # data that say little of the average velocity may say much of other things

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
        self.scales = 1 / self._error / np.sqrt(self._variance)

    def residuals(self, models: Model) -> Residuals:
        return self.of_modelled(self.function(models))

    def of_modelled(self, modelled: np.ndarray) -> Residuals:
        data = ((modelled - self.observations.values) * self.scales).reshape(len(modelled), -1)
        return Residuals(self.loss(data), data, data[:, :0])

    def functions(self, parameterisation: Parameterisation) -> Functions:
        def slopes(modelled: np.ndarray) -> np.ndarray:
            return 2 * self._scale * (modelled - self.observations.values) * self.scales**2

        return functions_of(self.function, parameterisation, lambda values: self.of_modelled(values).misfit, slopes)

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
        findings = self.nan_findings()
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
