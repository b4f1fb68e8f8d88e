"""A method and its options, made ready to run on a problem. `invert` and `study` both start here."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.parameters import Parameters
from jaxfwi.errors import InputError, collecting_warnings
from jaxfwi.inversion.growth.method import growth
from jaxfwi.inversion.of_points import NO_GRADIENT, Posed, point_of
from jaxfwi.inversion.problem import Problem, evidence_of, posed
from jaxfwi.optimize.driver import Run
from jaxfwi.optimize.methods import GROW, HYBRID, Entry, begin, lookup
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Context, Method, Objective

PAPERS_UNKNOWNS, _PAPERS_SIMPLEX_STEP = 3, 0.5  # in its inversion
# With more unknowns a simplex crawls along narrow valleys, where its values differ little long before it has arrived.
_TIGHT = 1e-9
_OF_THE_BUDGET = ("max_evaluations", "gradient_cost", "restarts")


def entry_for(problem: Problem, method: object, options: Mapping[str, object]) -> Entry:
    """The method named, or else the most reliable: growth, unless a two-layer search was given a swarm's options."""
    bounds, own = posed(problem).bounds, isinstance(problem.bounds, Parameters)
    if method is None:
        swarm = any(name not in _OF_THE_BUDGET and value is not None for name, value in options.items())
        method = HYBRID if own or (swarm and bounds.layers <= 2 and not bounds.auto) else GROW.name
    entry = lookup(method)
    if bounds.auto and entry is not GROW:
        raise InputError(f"method: {entry.name!r} needs a fixed number of layers. With layers='auto', use 'grow'.")
    if own and entry.grows:
        raise InputError("method: 'grow' places layers within Bounds. With Parameters, use a swarm or a descent.")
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
        ready = replace(posed(problem), evidence=evidence_of(problem, exact=entry.grows))
        options = Options.of(_for_a_simplex(Options.of(given), ready.space.dimensions) | given)
        if entry is GROW and (options.max_evaluations or 500) < 500:
            raise InputError("max_evaluations: 'grow' takes about 500 for each layer. Allow it more.")
        if entry.gradient and ready.functions.gradients is None:
            raise InputError(f"misfit: {entry.name!r} {NO_GRADIENT}")

        def point(best: object) -> np.ndarray:
            return best if isinstance(best, np.ndarray) else ready.space.encode(best).clip(0, 1)

        methods = {} if ready.space.takes_values else {GROW.name: partial(growth, ready.evidence, ready.bounds)}
        # One function for each corner, so that runs which have reached the same one share a call.
        below = cache(partial(_below, problem))
        for own in [vars(options), *(stage.options for stage in entry.stages)]:
            for corner in own.get("continuation", ()):
                below(corner)
        return cls(ready, entry.steps, options, Context(methods=methods, point_of=point, below=below))

    def begin(self, seed: int, start: object, history: bool) -> Run:
        if start is not None and self.posed.bounds.auto:
            raise InputError("start: it fixes the number of layers. Give that number in place of layers='auto'.")
        point = None if start is None else point_of("start", start, self.posed.space)
        return begin(self.steps, self.options, self.posed.space.dimensions, seed, point, history, self.context)

    def model(self, run: Run) -> LayeredModel:
        return run.best if isinstance(run.best, LayeredModel) else self.posed.space.decode(run.best)


def _for_a_simplex(options: Options, dimensions: int) -> dict[str, object]:
    """Its defaults in an inversion: the paper's, for as few unknowns as the paper had. A budget lifts its limit."""
    few = dimensions <= PAPERS_UNKNOWNS
    limit = options.iterations or options.max_evaluations or (options.generations if few else None)
    return {"simplex_step": _PAPERS_SIMPLEX_STEP, "simplex_iterations": limit, "tolerance": None if few else _TIGHT}


def _below(problem: Problem, frequency: float) -> Objective:
    """The misfit of the data below a frequency, with its gradient."""
    low, high = (0, np.inf) if problem.band is None else np.asarray(problem.band, float)
    if not problem.survey or not low < frequency < min(high, 0.5 / problem.survey.dt):
        raise InputError(f"continuation: {frequency:g} Hz is outside the data's band. Choose corners within it.")
    with collecting_warnings():  # they were all given when the problem itself was made
        low_passed = replace(posed(replace(problem, band=(low, frequency))), space=posed(problem).space)
    if (gradients := low_passed.functions.gradients) is None:
        raise InputError(f"misfit: continuation {NO_GRADIENT}")
    return gradients
