"""A land line as a data term. Its work is done in NumPy, and JAX is told the misfit's gradient."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.model import arrays_of, each_model, is_possible, with_arrays
from jaxfwi.earth.protocols import Parameterisation
from jaxfwi.earth.solid_parameterisation import SolidParameterisation
from jaxfwi.errors import InputError
from jaxfwi.objective.findings import Review, Scrutiny
from jaxfwi.objective.land_line.review import reviewed
from jaxfwi.objective.land_line.shots import LandShots
from jaxfwi.objective.land_line.spectra import Fit, LineSpectra
from jaxfwi.objective.land_line.tasks import NormalEquations, Task, tasks_of
from jaxfwi.objective.line.sharing import shared_out
from jaxfwi.objective.noise import Noise, Piece
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.resolution import INDIVISIBLE
from jaxfwi.objective.term import Checks, DataTerm, Forward, Functions, Likelihood
from jaxfwi.programs.callback import on_host
from jaxfwi.settings import is_traced, one_blas_thread
from jaxfwi.waves.elements.solver import SpectralElements

Reply = TypeVar("Reply")
_TOLERANCE = 0.1  # of the solver, by default. Even made-up lines leave more than this error does


class Opening(NamedTuple):
    """How much of a line is compared: so many frequencies up to a `corner` in Hz, and offsets out to so many
    `wavelengths`. Its models may be known to be `level`."""

    frequencies: int = 12
    wavelengths: float = np.inf
    corner: float = np.inf
    level: bool = False


def land_line_term(shots: LandShots) -> DataTerm:
    whole, solver = LineSpectra.of(shots), shots.record.solver or SpectralElements(tolerance=_TOLERANCE)
    assert isinstance(solver, SpectralElements)
    reference = solver.reference_frequency or float(f"{np.prod(shots.band) ** 0.5:.3g}")
    solver, band = replace(solver, reference_frequency=reference), [float(f"{corner:.4g}") for corner in shots.band]
    settings = shots.settings | {"shots": len(whole.starts), "band": band, "reference_frequency": reference}
    settings |= {"source_type": shots.survey.source_type, "removed": ", ".join(shots.removed) or None}

    def below(corner: float) -> DataTerm:
        if not shots.band[0] < corner <= shots.band[1]:
            raise InputError(f"continuation: {corner:g} Hz is outside the data's band, {band} Hz.")
        line = LandLine(whole, solver, Opening(corner=corner))
        return DataTerm("the shots", line, line, line, INDIVISIBLE, solver, settings, below=below)

    return below(shots.band[1])


@dataclass(eq=False)
class LandLine(Forward, Likelihood, Checks):
    """The `spectra` that it compares are the part of the `whole` that its `opening` gives, or with None all."""

    whole: LineSpectra
    solver: SpectralElements
    opening: Opening | None

    floor = 0.01  # the solver and the factor √offset leave about this, and it must not be fitted

    def __post_init__(self) -> None:
        self.spectra = self.whole.part(*self.opening[:3]) if self.opening else self.whole
        self.size, self._level = 2 * self.spectra.observed.size, bool(self.opening and self.opening.level)
        self._tasks = list(tasks_of(self.spectra, self.solver, self._level))

    def fit(self, model: GridModel) -> Fit:
        """It is NaN for an impossible model."""
        if model.shear_velocity is None:
            raise InputError("model: it has no shear_velocity, and so no surface waves. Give it one.")
        responses = np.full(self.spectra.observed.shape, 0 if (possible := is_possible(model)) else np.nan, complex)
        if self._level:
            model = with_arrays(model, **{name: array[:, :1] for name, array in arrays_of(model).items()})
            vars(model)["elevation"] = None
        for task, found in self._of_each_task(Task.responses, model) if possible else ():
            responses[task.part] = found
        return self.spectra.fitted(responses)

    def normal_equations(self, grid: SolidParameterisation, point: np.ndarray, fit: Fit) -> Iterator[NormalEquations]:
        """Each task's terms, at a point whose `fit` is known."""
        return (found for _, found in self._of_each_task(Task.normal_equations, grid.to_model(point), fit, grid, point))

    def residuals(self, models: GridModel) -> Residuals:
        if not is_traced(models):
            return Residuals.of(
                np.array([self.fit(model).residual.view(float).ravel() for model in each_model(models)])
            )
        arrays, structure = jax.tree.flatten(models)
        shape = *models.batch_shape, self.size
        return Residuals.of(
            on_host(lambda *given: self.residuals(jax.tree.unflatten(structure, given)).data, shape, *arrays)
        )

    def misfit(self, models: GridModel) -> Any:
        if not is_traced(models):
            return self.residuals(models).misfit
        arrays, structure = jax.tree.flatten(models)

        def on_the_host(*given: np.ndarray) -> np.ndarray:
            each = map(self._with_gradient, each_model(jax.tree.unflatten(structure, given)))
            return np.array([np.append(misfit, jax.tree.leaves(gradient)) for misfit, gradient in each])

        @jax.custom_jvp
        def misfits(*arrays: jax.Array) -> jax.Array:
            return self.residuals(jax.tree.unflatten(structure, arrays)).misfit

        @misfits.defjvp
        def linearised(arrays: tuple[jax.Array, ...], changes: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
            moved = jnp.hstack([change.reshape(len(change), -1) for change in changes])
            found = on_host(on_the_host, (len(moved), 1 + moved.shape[1]), *arrays)
            return found[:, 0], (found[:, 1:] * moved).sum(axis=1)

        return misfits(*map(jnp.asarray, arrays))

    def functions(self, parameterisation: Parameterisation) -> Functions:
        """The gradient is by the adjoint state."""

        def with_gradient(point: np.ndarray) -> np.ndarray:
            misfit, gradient = self._with_gradient(parameterisation.to_model(point))
            model, pull_back = jax.vjp(parameterisation.to_model, jnp.asarray(point))
            return np.append(misfit, pull_back(jax.tree.map(lambda by, like: by.astype(like.dtype), gradient, model)))

        return Functions(
            lambda points: np.array([self.fit(parameterisation.to_model(point)).misfit for point in points]),
            lambda points: np.array(list(map(with_gradient, points))),
        )

    @cached_property
    def independent(self) -> float:  # type: ignore[override]
        return self.spectra.independent(self.spectra.observed)

    def noise(self, data: np.ndarray, uniform_energy: float = 0.0) -> Noise:
        count = self.spectra.independent(np.array(data, float).view(complex).reshape(self.spectra.observed.shape))
        return Noise.of(data, Piece((1, data.size), count, self.floor), plain=False)

    def review(self, model: GridModel, residuals: Residuals, scrutiny: Scrutiny) -> Review:
        """It uses every frequency, most of which the search was not given."""
        return reviewed(self.whole, replace(self, opening=None).fit(model), self.limits)

    def _with_gradient(self, model: GridModel) -> tuple[float, GridModel]:
        fit, found = self.fit(model), {name: np.zeros(array.shape) for name, array in arrays_of(model).items()}
        for task, cells in self._of_each_task(Task.gradient, model, fit) if np.isfinite(fit.misfit) else ():
            for name, values in cells.items():
                found[name][:, task.columns(model)] += values
        return fit.misfit, with_arrays(model, **found)

    def _of_each_task(
        self, method: Callable[..., Reply], model: GridModel, fit: Fit | None = None, *more: object
    ) -> Iterator[tuple[Task, Reply]]:
        """What one of its methods gives, for its own part of a model and of any fit."""
        calls = [(method, task, task.ground(model), *([fit[task.part]] if fit else []), *more) for task in self._tasks]
        with one_blas_thread():
            yield from zip(self._tasks, shared_out(calls), strict=True)
