"""A method and its options, made ready to run on a problem. `invert` and `study` both start here."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.grid_parameterisation import GridParameterisation
from jaxfwi.earth.solid_parameterisation import SolidParameterisation
from jaxfwi.errors import InputError
from jaxfwi.inversion.gauss_newton import gauss_newton
from jaxfwi.inversion.growth.method import growth
from jaxfwi.inversion.land_descent import land_descent
from jaxfwi.inversion.posed import Posed
from jaxfwi.inversion.problem import Problem, data_term_of, posed
from jaxfwi.inversion.two_grid import two_grid
from jaxfwi.optimize.driver import Run
from jaxfwi.optimize.hilbert import hilbert_swarm
from jaxfwi.optimize.methods import GAUSS_NEWTON, GROW, TWO_GRID, Entry, begin, lookup
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Context, Method, Objective

PAPERS_UNKNOWNS, _PAPERS_SIMPLEX_STEP = 3, 0.5  # in its inversion
# With more unknowns a simplex crawls along narrow valleys, where its values differ little long before it has arrived.
_TIGHT = 1e-9


def entry_for(problem: Problem, method: object) -> Entry:
    """The method named, or else the most reliable for the problem's kind of bounds."""
    built = posed(problem)
    entry = lookup(built.method if method is None else method)
    if built.auto and entry is not GROW:
        raise InputError(f"method: {entry.name!r} needs a fixed number of layers. With layers='auto', use 'grow'.")
    if built.kind is GridModel and entry.grows:
        raise InputError("method: 'grow' places layers. In two dimensions, use 'two-grid' or a descent.")
    if built.dense and entry.uses is not None and (entry.swarms or "simplex_step" in entry.uses):
        raise InputError(
            f"method: {entry.name!r} cannot search {built.parameterisation.dimensions:,} cells. Give the bounds a few "
            "nodes, as in nodes=(4, 3), or use 'two-grid' or a descent."
        )
    if built.own and entry.grows:
        raise InputError("method: 'grow' places layers within Bounds. With Parameters, use a swarm or a descent.")
    if entry.grows and built.method != GROW.name:
        raise InputError(
            "method: 'grow' adds and divides layers, but your function names them by their place, or fails on "
            "others. Leave out the method."
        )
    return entry


@dataclass(frozen=True, eq=False)
class Search:
    """Starts runs, and reads their answers."""

    posed: Posed
    steps: Method
    options: Options
    context: Context

    @classmethod
    def of(cls, problem: Problem, entry: Entry, given: Mapping[str, object]) -> "Search":
        given = {name: value for name, value in given.items() if value is not None}
        ready = replace(posed(problem), data_term=data_term_of(problem, exact=entry.grows))
        options = Options.of(_for_a_simplex(Options.of(given), ready.parameterisation.dimensions) | given)
        if entry is GROW and (options.max_evaluations or 500) < 500:
            raise InputError("max_evaluations: 'grow' takes about 500 for each layer. Allow it more.")

        def point(best: object) -> np.ndarray:
            return best if isinstance(best, np.ndarray) else ready.parameterisation.from_model(best).clip(0, 1)

        context, grid = (
            Context(point_of=point, recorded=not ready.dense),
            cast(GridParameterisation | SolidParameterisation, ready.parameterisation),
        )
        methods = {GROW.name: partial(growth, ready)} if ready.method == GROW.name else {}
        if ready.method == TWO_GRID.name:
            methods[TWO_GRID.name] = partial(
                land_descent if isinstance(grid, SolidParameterisation) else two_grid, ready
            )
        if ready.dense:
            context.swarm = lambda rng, count: grid.trends(hilbert_swarm(rng, count, grid.TREND))
        else:
            methods[GAUSS_NEWTON.name] = partial(gauss_newton, ready)

        def below(corner: float) -> Objective:
            return posed(problem).below(corner).functions.gradients

        for own in [vars(options), *(stage.options for stage in entry.stages)]:
            for corner in own.get("continuation", ()):
                below(corner)
        return cls(ready, entry.steps, options, replace(context, methods=methods, below=below))

    def begin(self, seed: int, start: object, history: bool) -> Run:
        if start is not None and self.posed.auto:
            raise InputError("start: it fixes the number of layers. Give that number in place of layers='auto'.")
        point = None if start is None else self.posed.point_of("start", start)
        return begin(
            self.steps, self.options, self.posed.parameterisation.dimensions, seed, point, history, self.context
        )


def _for_a_simplex(options: Options, dimensions: int) -> dict[str, object]:
    """Its defaults in an inversion: the paper's, for as few unknowns as the paper had. A budget lifts its limit."""
    few = dimensions <= PAPERS_UNKNOWNS
    limit = options.iterations or options.max_evaluations or (options.generations if few else None)
    return {"simplex_step": _PAPERS_SIMPLEX_STEP, "simplex_iterations": limit, "tolerance": None if few else _TIGHT}
