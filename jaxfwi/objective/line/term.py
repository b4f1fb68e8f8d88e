"""A line of shots as a data term."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.grid_bounds import GridBounds, velocity_range
from jaxfwi.earth.protocols import Parameterisation
from jaxfwi.objective.findings import Review, Scrutiny
from jaxfwi.objective.line.comparison import Block, value_and_gradient_at, value_at
from jaxfwi.objective.line.review import reviewed
from jaxfwi.objective.line.sharing import over_blocks
from jaxfwi.objective.line.shots import LineShots
from jaxfwi.objective.line.stage import Stage
from jaxfwi.objective.misfits import OnHost
from jaxfwi.objective.noise import Noise, Piece, redundancy_along
from jaxfwi.objective.record import Record
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.resolution import INDIVISIBLE
from jaxfwi.objective.term import Checks, DataTerm, Forward, Functions, Likelihood, with_differences
from jaxfwi.pytrees import on_device
from jaxfwi.settings import is_traced
from jaxfwi.waves.acoustic.simulate import grid_solver
from jaxfwi.waves.survey_2d import Survey2D, shots_of


class Line(Forward, Likelihood, Checks):
    """Each shot is compared in time, within the band, with every trace weighted to about the same energy.

    Attributes:
        whole: the stage that has all the band and all the shots. Its misfit is the problem's.
    """

    def __init__(self, record: Record, survey: Survey2D, bounds: GridBounds) -> None:
        self.record, self.bounds, self.shots = record, bounds, LineShots.of(record, survey, bounds)
        self.solver, self.period = grid_solver(record.solver), self.shots.period
        self._stages: dict[tuple[object, ...], Stage] = {}
        self._functions: dict[tuple[object, ...], Functions] = {}
        self.whole = self.stage(self.shots.band[1])
        self.size = self.independent = self.whole.observed.size

    def as_term(self) -> DataTerm:
        return DataTerm("the shots", self, self, self, INDIVISIBLE, self.solver, self.settings)

    def noise(self, data: np.ndarray, uniform_energy: float = 0.0) -> Noise:
        return Noise.of(data, Piece((1, self.size), self.size / redundancy_along(data, 2), self.floor), plain=False)

    def stage(self, high: float, most_shots: int | None = None, misfit: str | None = None) -> Stage:
        """The data below a frequency; perhaps of only so many shots spread along the line, or by another misfit."""
        shots = shots_of(self.shots.survey)
        count = min(most_shots or len(shots.sources), len(shots.sources))
        if (key := (high, count, misfit)) not in self._stages:
            chosen = np.lexsort(shots.sources.T)[((np.arange(count) + 0.5) * len(shots.sources) / count).astype(int)]
            record = replace(self.record, misfit=misfit) if misfit else self.record
            traces = np.flatnonzero(np.isin(shots.shot, chosen))
            self._stages[key] = Stage(record, self.shots, high, velocity_range(self.bounds), traces)
        return self._stages[key]

    def functions(
        self, parameterisation: Parameterisation, stage: Stage | None = None, farthest: float = np.inf
    ) -> Functions:
        """By default the problem's own misfit; or else a `stage`'s, out to a distance from each source."""
        stage = stage or self.whole
        if (
            key := (parameterisation, stage, farthest)
        ) not in self._functions:  # so that runs at one stage share their calls
            blocks, placed = (
                stage.blocks(parameterisation.to_model(np.zeros(parameterisation.dimensions)), farthest),
                on_device(parameterisation),
            )

            def summed(function: Callable[..., Any], points: np.ndarray) -> np.ndarray:
                found = over_blocks(function, blocks, [(placed, point) for point in points])
                return np.array([sum(islice(found, len(blocks))) for _ in points])

            found = with_differences(lambda points: summed(value_at, points)[:, 0])
            by_adjoint = found._replace(gradients=lambda points: summed(value_and_gradient_at, points))
            self._functions[key] = found if isinstance(stage.measure, OnHost) else by_adjoint
        return self._functions[key]

    def misfit(self, models: GridModel) -> np.ndarray:
        blocks, each = self.whole.blocks(models), [(models[i],) for i in range(models.batch_shape[0])]
        if is_traced(models):
            return _total(blocks, *each[0])[None] if len(each) == 1 else jax.vmap(_total, (None, 0))(blocks, models)
        return np.reshape(list(over_blocks(Block.misfit, blocks, each)), (len(each), -1)).sum(axis=1)

    def fitted(self, model: GridModel) -> tuple[np.ndarray, np.ndarray]:
        """(traces, samples) as they are compared, and (shots, frequencies) what each shot's spectra were scaled by."""
        blocks, shots = self.whole.blocks(model), shots_of(self.whole.survey)
        traces, factors = map(np.concatenate, zip(*over_blocks(Block.fitted, blocks, [(model,)]), strict=True))
        shares = np.concatenate([block.recorded.share for block in blocks])
        return (traces * np.sqrt(shares)[:, None, None])[shots.shot, shots.slot], factors[: len(shots.sources)]

    def residuals(self, models: Any) -> Residuals:
        observed = self.whole.observed * self.whole.weights()[:, None]
        data = np.array([(self.fitted(models[i])[0] - observed).ravel() for i in range(models.batch_shape[0])])
        return Residuals(self.misfit(models), data, data[:, :0])

    @property
    def settings(self) -> dict[str, object]:
        shots = {"traces": len(self.shots.rows), "shots": len(shots_of(self.shots.survey).sources)}
        return self.record.settings | shots | {"band": [float(f"{corner:.4g}") for corner in self.shots.band]}

    def review(self, model: Any, residuals: Residuals, scrutiny: Scrutiny) -> Review:
        return reviewed(self.whole, model, *self.fitted(model), self.limits)


@jax.jit
def _total(blocks: list[Block], model: GridModel) -> Any:
    stacked = jax.tree.map(lambda *each: jnp.stack(each), *blocks)
    # Each block is run again on the way back, so that only one's wavefields are held at a time.
    return jax.lax.map(jax.checkpoint(lambda block: block.misfit(model)), stacked).sum()
