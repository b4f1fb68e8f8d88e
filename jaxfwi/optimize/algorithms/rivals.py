"""Other global optimisers, under the same driver and budget: CMA-ES, differential evolution and I-GWO."""

import threading
from contextlib import suppress
from queue import SimpleQueue

import numpy as np

from jaxfwi.errors import InputError, require
from jaxfwi.optimize.protocol import Ask, Start, Steps, Stop
from jaxfwi.settings import check_limit

_LARGE = 1e100  # the libraries square their values, which must not overflow
_CMA_FIRST_DEVIATION = 0.25  # of the bounds' width
_CMA_MATRICES = 8  # of (parameters, parameters): the covariance, its eigenvectors and their copies


def _tamed(values: np.ndarray) -> np.ndarray:
    """`values` in the same order, with those past ±`_LARGE`, and infinity, drawn in logarithmically."""
    size = np.clip(np.abs(values), _LARGE, np.finfo(float).max)
    return np.where(size > _LARGE, np.sign(values) * _LARGE * (1 + np.log(size / _LARGE)), values)


def cma_es(start: Start) -> Steps:
    """CMA-ES from the `cma` package, started at the initial swarm's best point.

    Whenever it converges it restarts from a random point with twice the population (IPOP).
    """
    cma = require("cma", "rivals", "method='cma-es'")
    (used, dimensions), rng = start.swarm.shape, start.rng
    check_limit("max_memory_bytes", _CMA_MATRICES * 8 * dimensions**2, f"Bytes for CMA-ES on {dimensions:,} parameters")
    values = yield Ask(start.swarm, "start")
    padded = max(dimensions, 2)  # the library does not support one dimension
    mean, size = np.resize(start.swarm[values.argmin()], padded), max(used, 4)
    while used < start.options.budget:
        # A seed of NaN keeps the library away from NumPy's global generator.
        settings = {"bounds": [0, 1], "popsize": size, "seed": np.nan, "verbose": -9, "signals_filename": ""}
        settings["randn"] = lambda *shape: rng.normal(size=shape)
        search = cma.CMAEvolutionStrategy(mean, _CMA_FIRST_DEVIATION, settings)
        while not search.stop() and (left := start.options.budget - used) > 0:
            points = search.ask()
            values = yield Ask(np.array(points)[:left, :dimensions])
            used += len(values)
            if len(values) == size:
                search.tell(points, _tamed(values).tolist())
        mean, size = rng.random(padded), 2 * size
    return None


class _Closed(Exception):
    """Unwinds SciPy's loop when the run ends first."""


def differential_evolution(start: Start) -> Steps:
    """SciPy's differential evolution with its default strategy, from the initial swarm and without polishing.

    SciPy insists on calling the objective, so it runs in a thread that waits while the driver evaluates.
    """
    import scipy.optimize

    if len(start.swarm) < 5:
        raise InputError(f"particles: differential evolution needs at least 5, got {len(start.swarm)}.")
    asked: SimpleQueue[np.ndarray | Exception | None] = SimpleQueue()
    told: SimpleQueue[np.ndarray | None] = SimpleQueue()
    seen = {"least": np.inf, "most": -np.inf, "converged": False}

    def objective(columns: np.ndarray) -> np.ndarray:
        asked.put(columns.T)
        if (values := told.get()) is None:
            raise _Closed
        seen.update(least=min(seen["least"], values.min()), most=max(seen["most"], values.max()))
        return _tamed(values)

    def has_converged(intermediate_result: scipy.optimize.OptimizeResult) -> bool:
        """Equal values mean convergence only once some have differed. Until then the population is on a plateau."""
        seen["converged"] = seen["least"] < seen["most"] and np.std(intermediate_result.population_energies) == 0
        return bool(seen["converged"])

    def work() -> None:
        try:
            with suppress(_Closed):
                scipy.optimize.differential_evolution(
                    objective,
                    [(0, 1)] * start.swarm.shape[1],
                    maxiter=start.options.generations - 1,
                    init=start.swarm,
                    rng=start.rng,
                    tol=0,
                    atol=-1,  # never met, which leaves the decision to the callback
                    callback=has_converged,
                    polish=False,
                    vectorized=True,
                    updating="deferred",
                )
            asked.put(None)
        except Exception as error:
            asked.put(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        while (points := asked.get()) is not None:
            if isinstance(points, Exception):
                raise points
            told.put((yield Ask(points)))
    finally:
        told.put(None)
    return Stop("The population converged.") if seen["converged"] else None


def grey_wolf(start: Start) -> Steps:
    """The improved grey wolf optimiser, I-GWO (Nadimi-Shahraki, Taghian and Mirjalili 2021).

    Each wolf X tries two points, and moves to the better if that improves on X:

    - the mean over the three best wolves L of L − A |C L − X|, with A uniform in ±a, C uniform in (0, 2), and a
      falling from 2 to 0;
    - X + r (N − R), where for each axis N is a wolf no farther from X than that first point, and R is any wolf.

    So an iteration costs two evaluations a wolf. The first rule favours the origin, here the cube's centre.
    """
    rng, pack = start.rng, start.swarm - 0.5
    values = yield Ask(start.swarm, "start")
    count, dimensions = pack.shape
    leaders, scores = pack[:0], values[:0]
    tried, outcomes = pack, values
    for a in np.linspace(2, 0, max(start.options.budget // count - 1, 0) // 2, endpoint=False):
        scores, first = np.unique(np.append(scores, outcomes), return_index=True)
        leaders, scores = np.vstack([leaders, tried])[first[:3]], scores[:3]
        three = np.resize(leaders, (3, dimensions))[:, None]
        reach, weight = rng.uniform(-a, a, (3, *pack.shape)), rng.uniform(0, 2, (3, *pack.shape))
        hunted = np.clip((three - reach * np.abs(weight * three - pack)).mean(axis=0), -0.5, 0.5)
        learnt = pack.copy()
        for i, radius in enumerate(np.linalg.norm(pack - hunted, axis=1)):
            near = np.flatnonzero(np.linalg.norm(pack - pack[i], axis=1) <= radius)
            neighbour = pack[near[rng.integers(len(near), size=dimensions)], np.arange(dimensions)]
            learnt[i] += rng.random(dimensions) * (neighbour - pack[rng.integers(count)])
        tried = np.vstack([hunted, np.clip(learnt, -0.5, 0.5)])
        outcomes = yield Ask(tried + 0.5)
        choice = outcomes.reshape(2, count).argmin(axis=0) * count + np.arange(count)
        better = outcomes[choice] < values
        pack, values = np.where(better[:, None], tried[choice], pack), np.minimum(outcomes[choice], values)
    return None
