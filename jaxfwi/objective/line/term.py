"""A line of shots as a data term."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.protocols import Parameterisation
from jaxfwi.errors import InputError
from jaxfwi.objective.findings import Review, Scrutiny
from jaxfwi.objective.likelihood import SpreadLikelihood, counted_in_time
from jaxfwi.objective.line.block import Block
from jaxfwi.objective.line.review import reviewed
from jaxfwi.objective.line.sharing import over_blocks
from jaxfwi.objective.line.stage import LineStage
from jaxfwi.objective.misfits import OnHost
from jaxfwi.objective.residuals import Residuals
from jaxfwi.objective.resolution import INDIVISIBLE
from jaxfwi.objective.selection import Selection
from jaxfwi.objective.term import Checks, DataTerm, Forward, Functions, with_differences
from jaxfwi.pytrees import batch_of_one, on_device
from jaxfwi.settings import is_traced
from jaxfwi.waves.acoustic.simulate import grid_solver
from jaxfwi.waves.survey_2d import shots_of

Found = TypeVar("Found")


def line_term(shots: Selection) -> DataTerm:
    """With all the band and all the shots. Its `below` gives the stages of a multiscale search."""
    solver, (low, high), sources = grid_solver(shots.record.solver), shots.band, shots_of(shots.survey).sources
    settings = shots.settings | {"traces": len(shots.rows), "shots": len(sources)}
    settings["band"] = [float(f"{corner:.4g}") for corner in shots.band]

    @cache
    def stage_of(corner: float, count: int, misfit: str | None) -> LineStage:
        chosen = np.lexsort(sources.T)[((np.arange(count) + 0.5) * len(sources) / count).astype(int)]
        some = shots[np.isin(shots.shot, chosen)] if count < len(sources) else shots
        return LineStage(replace(some, record=replace(shots.record, misfit=misfit)) if misfit else some, corner)

    def below(
        corner: float, farthest: float = np.inf, most_shots: int = len(sources), misfit: str | None = None
    ) -> DataTerm:
        """Perhaps out to a distance from each source, of so many shots along the line, or by another misfit."""
        if not low < corner <= high:
            raise InputError(f"continuation: {corner:g} Hz is outside the data's band, {settings['band']} Hz.")
        stage = stage_of(corner, min(most_shots, len(sources)), misfit)
        line, count = Line(stage, farthest), partial(counted_in_time, shots.period / stage.survey.dt)
        compared = replace(stage.comparison, observed=stage.observed(farthest), misfit=stage.misfit)
        likelihood = SpreadLikelihood(stage.shots, compared, count, floor=1e-6)
        return DataTerm("the shots", line, likelihood, line, INDIVISIBLE, solver, settings, below=below)

    return below(high)


@dataclass(eq=False)
class Line(Forward, Checks):
    """Each shot is compared in time, with every trace weighted to about the same energy, out to the `farthest`.

    Attributes:
        lowest: the frequency from which the data are useful, Hz. Their `period` lies midway to the band's top.
    """

    stage: LineStage
    farthest: float

    def __post_init__(self) -> None:
        self.shots, self.period, self.size = (
            self.stage.shots,
            self.stage.shots.period,
            self.stage.comparison.observed.size,
        )
        self.lowest = 2 / self.period - self.shots.band[1]

    def functions(self, parameterisation: Parameterisation) -> Functions:
        """The gradient is by the adjoint state."""
        like, placed = parameterisation.to_model(np.zeros(parameterisation.dimensions)), on_device(parameterisation)
        blocks = self.stage.blocks(like, self.farthest)

        def summed(function: Callable[..., jax.Array], points: np.ndarray) -> np.ndarray:
            found = over_blocks(function, blocks, [(placed, point) for point in points])
            return np.array([sum(islice(found, len(blocks))) for _ in points])

        if isinstance(self.stage.misfit, OnHost):
            return with_differences(partial(summed, Block.value))
        return Functions(partial(summed, Block.value), partial(summed, Block.value_and_gradient))

    def misfit(self, models: GridModel) -> np.ndarray:
        return np.sum(self._of_each_shot(Block.misfits, models), axis=1)

    def residuals(self, models: GridModel) -> Residuals:
        misfits, modelled, _ = self.fitted(models)
        data = (modelled - self.stage.observed(self.farthest)).reshape(len(misfits), -1)
        return Residuals(misfits, data, data[:, :0])

    def fitted(self, models: GridModel) -> tuple[jax.Array, jax.Array, jax.Array]:
        """For each of a batch: its misfit, its (traces, samples) as they are compared, and each shot's factors."""
        shots, (misfits, traces, factors) = shots_of(self.stage.survey), self._of_each_shot(Block.fitted, models)
        return misfits.sum(axis=1), traces[:, shots.shot, shots.slot], factors[:, : len(shots.sources)]

    def review(self, model: GridModel, residuals: Residuals, scrutiny: Scrutiny) -> Review:
        _, (modelled,), (factors,) = self.fitted(batch_of_one(model))
        return reviewed(self.stage, np.asarray(modelled), np.asarray(factors), self.limits)

    def _of_each_shot(self, function: Callable[[Block, GridModel], Found], models: GridModel) -> Found:
        """What a method of `Block` gives, with the leading axes (models, shots)."""
        blocks, count = self.stage.blocks(models, self.farthest), models.batch_shape[0]
        if is_traced(models):
            return jax.tree.map(
                lambda found: found.reshape(count, -1, *found.shape[3:]), _in_turn(function, blocks, models)
            )
        found = over_blocks(function, blocks, [(models[index],) for index in range(count)])
        return jax.tree.map(lambda *parts: np.reshape(parts, (count, -1, *parts[0].shape[1:])), *found)


@partial(jax.jit, static_argnums=0)
def _in_turn(function: Callable[[Block, GridModel], Found], blocks: list[Block], models: GridModel) -> Found:
    stacked = jax.tree.map(lambda *each: jnp.stack(each), *blocks)
    # Each block is run again on the way back, so that only one's wavefields are held at a time.
    return jax.lax.map(lambda model: jax.lax.map(jax.checkpoint(lambda block: function(block, model)), stacked), models)
