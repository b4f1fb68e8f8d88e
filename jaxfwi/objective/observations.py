"""Any data, with the user's own function that predicts them. It is the plainest data term."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.protocols import Model, Parameterisation
from jaxfwi.errors import InputError, floats
from jaxfwi.objective.findings import Finding, FittedValues, Limits, Review, Scrutiny, Severity
from jaxfwi.objective.noise import Noise, Piece, redundancy_along
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.resolution import Resolution
from jaxfwi.objective.term import DataTerm, Functions, with_differences
from jaxfwi.objective.user_forward import UserForward
from jaxfwi.objective.values import FAR_OUT, ValuesWithErrors
from jaxfwi.programs.user_function import UserFunction
from jaxfwi.pytrees import batch_of_one
from jaxfwi.tables import PrintsAsTable, Table, counted

_REMEDY = "Check the function, the units and the bounds, or try runs=5."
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
    resolution = values.resolution_within(bounds, beside, values.weighting)
    settings = {f"observations of {name}": counted(values.size, "value")}
    return DataTerm(name, values, values, values, resolution, function.name.split(": ")[-1], settings, black_box=True)


class _Values(UserForward, ValuesWithErrors):
    """The user's observations as a data term. With no stated errors, σ is 1 and the level of noise is estimated."""

    limits = Limits(largest_error=np.inf)  # data that say little of the average velocity may say much of other things

    def __init__(self, name: str, observations: Observations, function: UserFunction) -> None:
        self.name, self.function = name, function
        observed, ones = observations.values, np.ones(observations.values.shape)
        error = ones if observations.error is None else ones * observations.error
        energy = float((((observed - observed.mean()) / error) ** 2).sum())
        if observations.error is None:
            energy, self._scale, self.floor = energy or float((observed**2).sum()) or 1.0, 1.0, 1e-12
        else:
            energy += observed.size
            self._scale, self.stated, self.floor = energy, observed.size, 0.0
        super().__init__(observed, error, energy, ones)

    def predicted(self, models: Model) -> np.ndarray:
        return self.function(models)

    def functions(self, parameterisation: Parameterisation) -> Functions:
        def slopes(modelled: np.ndarray) -> np.ndarray:
            return 2 * self._scale * (modelled - self.observed) * self.weighting**2

        return functions_of(self.function, parameterisation, lambda values: self.of_modelled(values).misfit, slopes)

    def loss(self, data: np.ndarray) -> np.ndarray:
        return self._scale * (data**2).sum(axis=-1)

    def noise(self, data: np.ndarray, uniform_energy: float = 0.0) -> Noise:
        """Stated errors are taken as exact, unless the fit is too poor for them. Then the noise is what it leaves."""
        if self.stated and self.within_errors(data):
            return Noise((Piece((1, self.size), self.size, 0.0, np.sqrt([self._scale]), known=True),), plain=True)
        shared = redundancy_along(data / (np.abs(data).max() or 1), 2)
        count = self.size if uniform_energy else self.size / shared
        return Noise.of(data, Piece((1, self.size), count, self.floor), shared < self.limits.shared_by_noise)

    def review(self, model: Model, residuals: Residuals, scrutiny: Scrutiny) -> Review:
        modelled = self.function(self.padded(batch_of_one(model)))[0]
        misses, random = (modelled - self.observed) / self.error, self.noise(residuals.data).plain
        error = self.error * (rms := np.sqrt(np.mean(misses**2)))
        if self.stated:
            error, remedy = self.error, f"Check their error. {_REMEDY}"
            findings = [*self.beyond_errors(self.name, misses, self.size, random and rms < FAR_OUT, remedy)]
        else:
            findings = [*self._beyond_noise(residuals.energy, random)]
        findings += self.nan_findings()
        return Review(findings, fits=(FittedValues(self.name, self.observed, modelled, error),))

    def _beyond_noise(self, share: float, random: bool) -> Iterator[Finding]:
        """With no stated errors, a fit is judged by the `share` of the variance that it leaves."""
        left, poor = f"The model leaves {100 * share:.3g}% of the variance of {self.name}", share > self.limits.poor_fit
        if not random and share > _EXACT:
            severity = Severity.WRONG if poor else Severity.INCOMPLETE
            yield Finding("systematic_residual", f"{left}, and that is systematic. {_REMEDY}", severity)
        elif poor:
            yield Finding("large_residual", f"{left}. If that is more than their noise, give their error.")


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
