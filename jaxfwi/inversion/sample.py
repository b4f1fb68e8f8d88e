"""Sampling a problem's posterior: finding its minima, choosing the sampler, and judging what it drew."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict, replace
from time import perf_counter
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.bounds import Bounds, top_layers
from jaxfwi.earth.cube import Cube
from jaxfwi.earth.model import LayeredModel
from jaxfwi.errors import InputError, expect
from jaxfwi.inversion.invert import invert
from jaxfwi.inversion.of_points import point_of
from jaxfwi.inversion.problem import Problem, evidence_of, posed, settings_of
from jaxfwi.inversion.result import Result
from jaxfwi.inversion.verdict import judge
from jaxfwi.objective.evidence import Evidence
from jaxfwi.objective.findings import NOT_TRUSTED
from jaxfwi.optimize.driver import INTERRUPTED
from jaxfwi.optimize.methods import seed_of
from jaxfwi.posterior import samplers
from jaxfwi.posterior.ensemble import Posterior
from jaxfwi.posterior.local import Local
from jaxfwi.posterior.prior import Prior, with_loose_density
from jaxfwi.posterior.request import SEARCHES, Request
from jaxfwi.progress import progress_bar
from jaxfwi.settings import calling_jax, one_blas_thread

_MOST_PARAMETERS = 16  # for layers to be taken as given by default; with more, Metropolis chains are slow to mix
_LEFT_OPEN = (
    "The layers of the bounds are many, or leave more than white noise, so their number was left open, within their "
    'widest ranges. To sample exactly those layers, use layers="given".'
)
_NARROW_WITH_PICKS = (
    "With picked curves the band of Vs30 is often too narrow, and too high. Design to the wider of it and the "
    "interval that the inversion prints."
)
_DENSITY_VARIED = (
    "Surface waves depend on how density changes with depth, so it was let vary by a quarter around the bounds' one "
    "value. If you know it better, give it a range."
)


@calling_jax()
def sample(
    problem: Problem,
    start: Result | LayeredModel | Sequence[Result | LayeredModel] | None = None,
    *,
    seed: int | None = None,
    draws: int | None = None,
    layers: str | None = None,
    searches: int = SEARCHES,
    interfaces: float | None = None,
    drift: float | None = None,
    roughness: ArrayLike | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Draw models in proportion to their probability, given the data. Ctrl-C returns those drawn so far.

    `docs/methods/error-bars.md` gives the prior and the methods.

    Args:
        start: a result or a model that fits the data, or several. With none, the problem is inverted first.
        seed: by default a fresh one, which the posterior records.
        draws: how many models to keep. By default 200, and up to 1,000 while the chains disagree; or 2,000 with given
            layers.
        layers: "given" takes the earth to be exactly the bounds' layers. "open" allows any number, with drift and
            thin beds. By default they are given if they are few, fixed in number, and leave only white noise.
        searches: how many inversions look for minima, counting each start as one.
        interfaces: for open layers, the mean number of sharp interfaces expected within reach.
        drift, roughness: for open layers, standard deviations as shares of each property's range. Roughness may be
            a (low, high) pair, within which the data choose.
        progress: whether to show a bar; by default only in a terminal or notebook.

    >>> import jaxfwi as fwi
    >>> survey = fwi.Survey(0.10, [0.15], fwi.Ricker(10.0), dt=0.002, samples=751)
    >>> clean = fwi.simulate(fwi.LayeredModel([2.0, 4.0], [0.5]), survey, fwi.Reflectivity())
    >>> observed = clean + 0.1 * clean.std() * np.random.default_rng(0).normal(size=clean.shape)
    >>> problem = fwi.Problem(observed, survey, fwi.Bounds([(1, 3), (2, 6)], [(0.2, 0.8)]))
    >>> low, median, high = sample(problem, seed=0).profile(0.7).iloc[0]
    >>> 3.8 < low < median < high < 4.2
    True
    """
    expect("problem", problem, Problem)
    bounds = layered_bounds(problem)
    request = Request.of(bounds, seed, draws, layers, searches, interfaces, drift, roughness)
    seed, draws, layers, searches, assumptions = request
    found = _minima(problem, start, searches, seed, progress)

    began, evidence = perf_counter(), evidence_of(problem, exact=True)
    models = [one.model if isinstance(one, Result) else one for one in found]
    near = [Local.at(evidence, top_layers(bounds, model.layers), model) for model in models]
    best = int(np.argmin([evidence.loss(local.residuals.data) for local in near]))
    (reach, fault, cautions), plain = _judged(evidence, bounds, found[best]), near[best].noise.plain
    if layers is None:
        layers = "given" if plain and Cube.of(bounds).dimensions <= _MOST_PARAMETERS else "open"
        cautions += [_LEFT_OPEN] if layers == "open" else []
    elif layers == "given" and not plain:
        cautions.append("The residual is not white noise, so the earth may hold more than these layers.")
    cautions += [_NARROW_WITH_PICKS] * bool(problem.curves)
    least = draws or samplers.STANDARDS[layers].draws

    rng = np.random.default_rng([seed, 3])
    with progress_bar(progress, desc="sampling", unit=" draws", total=least) as bar, one_blas_thread():
        if layers == "given":
            drawn = samplers.of_given_layers(near[best], models, least, rng, bar)
        else:
            if evidence.horizon(models[best]) == np.inf and (loose := with_loose_density(bounds)) is not bounds:
                bounds, cautions = loose, [*cautions, _DENSITY_VARIED]
            prior = Prior.around(models[best], evidence, bounds, assumptions, max(model.layers for model in models))
            drawn = samplers.of_open_layers(evidence.exact, prior, models, reach, draws, rng, bar)
    converged, message = samplers.convergence(drawn, layers)
    if fault:  # chains that agree on a wrong model prove nothing
        converged, message = False, fault if converged else f"{fault} {message}"
    if not converged:
        cautions.insert(0, message)
        warnings.warn(message, RuntimeWarning, stacklevel=3)  # past the decorator
    return Posterior(
        models=drawn.models,
        interfaces=drawn.interfaces,
        misfits=drawn.misfits,
        chains=drawn.chains,
        layers=layers,
        bounds=bounds,
        reach=reach,
        converged=converged,
        message=message,
        r_hat=drawn.agreement.r_hat,
        effective_draws=drawn.agreement.effective_draws,
        seed=seed,
        settings=settings_of(problem) | {"searches": len(found)} | (asdict(assumptions) if layers == "open" else {}),
        evaluations=drawn.evaluations,
        seconds=perf_counter() - began,
        warnings=tuple(cautions),
    )


def layered_bounds(problem: Problem) -> Bounds:
    if posed(problem).kind is not LayeredModel:
        raise InputError(
            "problem: sampling draws layers. In two dimensions, compare the runs of invert(problem, runs=3)."
        )
    if not isinstance(problem.bounds, Bounds):
        raise InputError(
            "problem: sampling draws layers within Bounds, and cannot follow Parameters. Their intervals are in "
            "result.parameters. To sample around a result, give the problem bounds=result.bounds."
        )
    return problem.bounds


def _minima(
    problem: Problem, start: object, searches: int, seed: int, progress: bool | None
) -> list[Result | LayeredModel]:
    """The user's starts, and then further inversions."""
    given = [] if start is None else start if isinstance(start, list | tuple) else [start]
    found: list[Result | LayeredModel] = []
    for one in given:
        model = cast(LayeredModel, getattr(one, "model", one))
        expect("start", model, LayeredModel)
        bounds = layered_bounds(problem)
        bounds = top_layers(bounds, model.layers) if bounds.auto else bounds
        model = Cube.of(bounds).decode(point_of("start", model, Cube.of(bounds)))
        found.append(replace(one, model=model) if isinstance(one, Result) else model)
    for index in range(len(found), searches):
        found.append(result := invert(problem, seed=seed_of(seed, index), progress=progress))
        if result.message == INTERRUPTED.message:
            raise KeyboardInterrupt
    return found


def _judged(evidence: Evidence, bounds: Bounds, start: Result | LayeredModel) -> tuple[float, str, list[str]]:
    """A start's reach; why it is not to be trusted, if that is so; and otherwise any doubt about it."""
    # A result may be of other data, or from a release that judged less strictly.
    verdict = judge(evidence, bounds, start.model if isinstance(start, Result) else start)
    message = start.message if isinstance(start, Result) and not start.converged else ""
    faults = [text for text in (message, *verdict.warnings[:1]) if text.startswith(NOT_TRUSTED)]
    doubts = [f"The inversion that sampling began from had not converged. {message}"] if message and not faults else []
    return verdict.reach, faults[0] if faults else "", doubts
