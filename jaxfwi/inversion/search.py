"""A method and its options, made ready to run on a problem. `invert` and `study` both start here."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from jaxfwi.earth.bounds import Bounds, searched_ranges
from jaxfwi.earth.cube import Cube
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.properties import ARRAYS
from jaxfwi.earth.protocols import Space
from jaxfwi.errors import InputError, collecting_warnings, expect
from jaxfwi.inversion.growth.method import growth
from jaxfwi.inversion.problem import Problem, evidence_of
from jaxfwi.objective.evidence import Evidence, Functions
from jaxfwi.optimize.driver import Run
from jaxfwi.optimize.methods import HYBRID, Entry, begin, lookup
from jaxfwi.optimize.options import Options
from jaxfwi.optimize.protocol import Method

GROW = Entry("grow", growth)
# The paper's values for an inversion, where they differ from those for its test functions.
_SIMPLEX_STEP = 0.5


def entry_for(problem: Problem, method: object, options: Mapping[str, object]) -> Entry:
    """The method named, or else the most reliable: growth, unless a two-layer search was given a swarm's options."""
    if method is None:
        swarm = any(name != "max_evaluations" and value is not None for name, value in options.items())
        method = HYBRID if swarm and problem.bounds.layers <= 2 and not problem.bounds.auto else GROW.name
    entry = lookup(method, [GROW])
    if problem.bounds.auto and entry is not GROW:
        raise InputError(f"method: {entry.name!r} needs a fixed number of layers. With layers='auto', use 'grow'.")
    return entry


@dataclass(frozen=True, eq=False)
class Search:
    """Starts runs, and reads their answers."""

    bounds: Bounds
    space: Space[LayeredModel]
    evidence: Evidence
    functions: Functions
    steps: Method
    options: Options

    @classmethod
    def of(cls, problem: Problem, entry: Entry, given: Mapping[str, object]) -> "Search":
        given = {name: value for name, value in given.items() if value is not None}
        options = Options.of(given)
        options = Options.of({"simplex_step": _SIMPLEX_STEP, "simplex_iterations": options.generations} | given)
        evidence, space = evidence_of(problem, exact=entry is GROW), Cube.of(problem.bounds)
        functions, steps = evidence.functions(space), cast(Any, entry.steps)
        if entry is GROW:
            if (options.max_evaluations or 500) < 500:
                raise InputError("max_evaluations: 'grow' takes about 500 for each layer. Allow it more.")
            steps = partial(steps, evidence, problem.bounds)
        if entry.gradient:
            if functions.gradients is None:
                raise InputError(f"misfit: {entry.name!r} needs its gradient. Write it with jax.numpy, or use a swarm.")
            stages = [
                evidence_of(_below(problem, corner)).functions(space).gradients for corner in options.continuation
            ]
            steps = partial(steps, stages=stages)
        return cls(problem.bounds, space, evidence, functions, steps, options)

    def begin(self, seed: int, start: object, history: bool) -> Run:
        point = None if start is None else point_of(start, self.bounds)
        return begin(self.steps, self.options, self.space.dimensions, seed, point, history)

    def model(self, run: Run) -> LayeredModel:
        return run.best if isinstance(run.best, LayeredModel) else self.space.decode(run.best)


def _below(problem: Problem, frequency: float) -> Problem:
    """The same problem, for the data below a frequency."""
    low, high = (0, np.inf) if problem.band is None else np.asarray(problem.band, float)
    if not problem.survey or not low < frequency < min(high, 0.5 / problem.survey.dt):
        raise InputError(f"continuation: {frequency:g} Hz is outside the data's band. Choose corners within it.")
    with collecting_warnings():  # they were all given when the problem itself was made
        return replace(problem, band=(low, frequency))


def point_of(start: object, bounds: Bounds) -> np.ndarray:
    """The point of a starting model, or of a result's."""
    model: Any = getattr(start, "model", start)
    expect("start", model, LayeredModel)
    if bounds.auto:
        raise InputError(f"start: it fixes the number of layers. Use layers={model.layers} in place of 'auto'.")
    point = Cube.of(bounds).encode(like_bounds("start", model, bounds))
    if (outside := np.abs(point - 0.5) > 0.5 + 1e-6).any():
        name = Cube.of(bounds).names[outside.argmax()]
        raise InputError(f"start: its {name} is outside the bounds. Move it within them, or widen them.")
    return np.clip(point, 0, 1)


def like_bounds(name: str, model: LayeredModel, bounds: Bounds) -> LayeredModel:
    """`model`, which must have every parameter that the bounds leave free, with any fixed ones filled in."""
    if model.velocity.shape != (bounds.layers,):
        raise InputError(f"{name}: expected one model of {bounds.layers} layers, as in the bounds; got {model.layers}.")
    arrays = {}
    for quantity, rows in searched_ranges(bounds).items():
        if quantity in ARRAYS:
            values = getattr(model, quantity)
            if values is None and (rows[:, 0] < rows[:, 1]).any():
                raise InputError(f"{name}: the bounds search {quantity}, so the model needs it too.")
            arrays[quantity] = np.nan_to_num(rows[:, 0], nan=1) if values is None else values
    return LayeredModel(**arrays)
