"""A problem's misfit as a plain function of points in the unit cube."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.errors import InputError, floats
from jaxfwi.inversion.posed import Posed
from jaxfwi.settings import calling_jax, is_traced


@dataclass(frozen=True, eq=False, repr=False)
class Objective:
    """`problem.objective`: what a search minimises. Each free parameter runs from 0 to 1 between its bounds.

    Call it with one point (dimensions,) or a batch (n, dimensions). A point outside the cube counts as the nearest
    one on its wall. `jax.jit`, `vmap` and `grad` can transform it, though a plain call with a batch is the quickest.

    It works in JAX's precision, in which the tiny steps of SciPy's own differences vanish. So give SciPy
    `value_and_grad`, with `jac=True`.

    >>> import jaxfwi as fwi
    >>> truth = fwi.LayeredModel([2.0, 4.0], [0.5])
    >>> survey = fwi.Survey(0.10, [0.15], fwi.Ricker(10.0), dt=0.002, samples=751)
    >>> f = fwi.Problem(fwi.simulate(truth, survey), survey, fwi.Bounds([(1, 3), (2, 6)], [(0.2, 0.8)])).objective
    >>> f.point(truth), f(f.point(truth)) < 1e-9
    (array([0.5, 0.5, 0.5]), True)
    """

    _posed: Callable[[], Posed]  # in the precision that JAX has at the time

    @property
    def dimensions(self) -> int:
        return self._posed().parameterisation.dimensions

    @property
    def names(self) -> list[str]:
        """Of the parameters, in the order of a point's entries."""
        return self._posed().parameterisation.names

    @calling_jax()
    def __call__(self, points: ArrayLike) -> Any:
        posed, inside = self._posed(), self._inside(points)
        if isinstance(inside, jax.Array):
            models = posed.parameterisation.to_model(rows := jnp.atleast_2d(inside))
            found = posed.data_term.forward.misfit(models) + posed.penalty_at(rows)  # type: ignore[arg-type]
            return found if inside.ndim == 2 else found[0]
        values = self._by_rows(posed.functions.values, inside, ())
        return values if inside.ndim == 2 else float(values)

    @calling_jax()
    def value_and_grad(self, points: ArrayLike) -> tuple[Any, Any]:
        """The value and its gradient (dimensions,), as float64. For a batch, (n,) and (n, dimensions)."""
        if isinstance(inside := self._inside(points), jax.Array):
            one = jax.value_and_grad(self)
            return (jax.vmap(one) if inside.ndim == 2 else one)(jnp.asarray(points, float))
        both = self._by_rows(self._posed().functions.gradients, inside, (1 + self.dimensions,))
        gradient = both[..., 1:] * (inside == np.asarray(points))  # beyond a wall, nothing changes
        return both[:, 0] if inside.ndim == 2 else float(both[0]), gradient

    @calling_jax()
    def residuals(self, points: ArrayLike) -> Any:
        """The vector whose squares add up to the misfit, for solvers of least squares. A batch has a row for each.

        It holds the weighted differences from each set of data in turn. For `Observations` with errors, alone, those
        are (modelled − observed)/error. One more entry follows if a level of noise is being estimated beside other
        data, and then the square root of any penalty. A misfit that is no sum of squares only scales the differences.
        """
        posed, inside = self._posed(), self._inside(points)
        xp, data_term = inside.__array_namespace__(), posed.data_term
        models = posed.parameterisation.to_model(rows := xp.atleast_2d(inside))
        found = data_term.forward.residuals(models)
        misfits, data = found.misfit[:, None], found.data
        if data_term.joins:
            columns = [xp.stack([data_term.likelihood.weights(row) for row in data]) * data * misfits**0.5]
            rest = misfits - (columns[0] ** 2).sum(axis=1, keepdims=True)
            columns += [rest.clip(min=1e-30) ** 0.5] * (not data_term.likelihood.stated)
        else:
            columns = [data * ((misfits + 1e-30) / ((data**2).sum(axis=1, keepdims=True) + 1e-30)) ** 0.5]
        if posed.penalty or posed.own_penalty:
            penalty = posed.penalty_at(rows)[:, None]
            if xp is np and (penalty < 0).any():
                raise InputError("penalty: it is negative here, and so is no sum of squares. Add a constant to it.")
            columns.append((penalty + 1e-30) ** 0.5)
        return xp.hstack(columns)[slice(None) if inside.ndim == 2 else 0]

    @calling_jax()
    def model(self, point: ArrayLike) -> Any:
        """The model at a point, or a batch of them."""
        return self._posed().parameterisation.to_model(self._inside(point))

    @calling_jax()
    def point(self, model: Any) -> np.ndarray:
        """The point of a model, a batch or a result. With `Parameters` it also takes a dict of the unknowns."""
        if batch := getattr(model, "batch_shape", ()):
            return np.array([self.point(model[index]) for index in range(batch[0])])
        return self._posed().point_of("model", model)

    def __repr__(self) -> str:
        return f"objective of {', '.join(self.names) if self.dimensions < 50 else f'{self.dimensions:,} parameters'}"

    def _inside(self, points: Any) -> Any:
        """In NumPy, unless they are being traced."""
        points = jnp.asarray(points, float) if is_traced(points) else floats("points", points)
        if points.ndim not in (1, 2) or points.shape[-1] != self.dimensions:
            raise InputError(
                f"points: got shape {points.shape}. Expected ({self.dimensions},), or (n, {self.dimensions}) with a "
                "row for each point."
            )
        # Unlike clip, this keeps the whole gradient on a wall.
        where = np.where if isinstance(points, np.ndarray) else jnp.where
        return where(points < 0, 0.0, where(points > 1, 1.0, points))

    @staticmethod
    def _by_rows(function: Callable[[np.ndarray], Any], points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """A point that holds NaN gives NaN, and never reaches the solver."""
        rows = np.atleast_2d(points)
        found, known = np.full((len(rows), *shape), np.nan), ~np.isnan(rows).any(axis=1)
        if known.any():
            with jax.core.eval_context():  # a constant point may be evaluated in the middle of a user's jit
                found[known] = function(rows[known])
        return found if points.ndim == 2 else found[0]
