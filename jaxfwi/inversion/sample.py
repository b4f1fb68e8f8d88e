"""Sampling a problem's posterior: finding its minima, choosing the sampler, and judging what it drew."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from time import perf_counter
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.layer_parameterisation import LayerParameterisation
from jaxfwi.earth.protocols import Model
from jaxfwi.errors import InputError, expect
from jaxfwi.inversion.invert import invert
from jaxfwi.inversion.posed import Posed
from jaxfwi.inversion.problem import Problem, data_term_of, posed, settings_of
from jaxfwi.inversion.result import Result
from jaxfwi.inversion.verdict import VERDICTS, Verdict
from jaxfwi.objective.findings import Status, in_words
from jaxfwi.optimize.methods import seed_of
from jaxfwi.posterior import samplers
from jaxfwi.posterior.ensemble import Posterior
from jaxfwi.posterior.prior import Prior, with_loose_density
from jaxfwi.posterior.request import SEARCHES, SamplingOptions
from jaxfwi.progress import progress_bar
from jaxfwi.settings import calling_jax, one_blas_thread

_MOST_PARAMETERS = 16  # for layers to be taken as given by default; with more, Metropolis chains are slow to mix
_LEFT_OPEN = (
    "The layers of the bounds are many, or leave more than white noise, so their number was left open, within their "
    'widest ranges. To sample exactly those layers, use layers="given".'
)
_NOT_WHITE = "The residual is not white noise, so the data may hold more than {}."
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
    start: Result | Model | Sequence[Result | Model] | None = None,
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
        start: a result, a model or a dict of own unknowns that fits the data, or several.
            With none, the problem is inverted first.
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
    seed, draws, layers, searches, assumptions = SamplingOptions.of(
        open_bounds(problem), seed, draws, layers, searches, interfaces, drift, roughness
    )
    built = replace(posed(problem), data_term=data_term_of(problem, exact=True))
    data_term, bounds = built.data_term, built.bounds
    found, near = zip(*_minima(problem, built, start, searches, seed, progress), strict=True)

    began, models = perf_counter(), [verdict.model for verdict in near]
    best = int(np.argmin([_score(verdict) for verdict in near]))
    (fault, cautions), plain = _doubts(found[best], near[best]), near[best].local.noise.plain
    reach = near[best].reach.depth if near[best].reach else 0.0
    if layers is None:
        layers = "given" if plain and LayerParameterisation.of(bounds).dimensions <= _MOST_PARAMETERS else "open"
        cautions += [_LEFT_OPEN] if layers == "open" else []
    elif layers == "given" and not plain:
        cautions.append(_NOT_WHITE.format("the unknowns allow" if built.own else "these layers"))
    cautions += [_NARROW_WITH_PICKS] * bool(problem.curves)
    least = draws or samplers.STANDARDS[layers].draws

    rng = np.random.default_rng([seed, 3])
    with progress_bar(progress, desc="sampling", unit=" draws", total=least) as bar, one_blas_thread():
        if layers == "given":
            starts = np.array([verdict.local.located.point for verdict in near])
            drawn = samplers.of_given_layers(near[best].local, starts, built.penalty_at, least, rng, bar)
        else:
            if (
                data_term.resolution.horizon(models[best]) == np.inf
                and (loose := with_loose_density(bounds)) is not bounds
            ):
                bounds, cautions = loose, [*cautions, _DENSITY_VARIED]
            prior = Prior.around(models[best], data_term, bounds, assumptions, max(model.layers for model in models))
            drawn = samplers.of_open_layers(data_term.exact, prior, models, reach, draws, rng, bar)
    status, message = samplers.convergence(drawn, layers)
    if fault:  # chains that agree on a wrong model prove nothing
        message = fault if status is Status.CONVERGED else f"{fault} {message}"
        status = status if status is Status.INTERRUPTED else Status.UNTRUSTED
    if status is not Status.CONVERGED:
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
        status=status,
        unknowns=drawn.unknowns,
        message=message,
        r_hat=drawn.agreement.r_hat,
        effective_draws=drawn.agreement.effective_draws,
        seed=seed,
        settings=settings_of(problem) | {"searches": len(found)} | (asdict(assumptions) if layers == "open" else {}),
        evaluations=drawn.evaluations,
        seconds=perf_counter() - began,
        warnings=tuple(cautions),
    )


def open_bounds(problem: Problem) -> Bounds | None:
    """Its bounds, if its layers may be left open. A problem that cannot be sampled at all is refused."""
    built = posed(problem)
    if built.kind is GridModel:
        raise InputError("problem: a grid cannot be sampled. Compare the runs of invert(problem, runs=3).")
    if built.auto and built.penalty:
        raise InputError(
            "penalty: with one, sampling needs a fixed number of layers in the bounds, in place of 'auto'."
        )
    if not built.parameterisation.dimensions:
        raise InputError("bounds: every parameter is fixed, so there is nothing to sample. Give some a range.")
    return (
        None if built.own or built.penalty or not built.data_term.resolution.divisible else cast(Bounds, built.bounds)
    )


def _minima(
    problem: Problem, built: Posed, start: object, searches: int, seed: int, progress: bool | None
) -> Iterator[tuple[object, Verdict]]:
    """The user's starts, and then further inversions. Each is judged anew, since a result may be of other data."""
    given = [] if start is None else start if isinstance(start, list | tuple) else [start]
    for index in range(max(len(given), searches)):
        found: Model = (
            given[index] if index < len(given) else invert(problem, seed=seed_of(seed, index), progress=progress)
        )
        if index >= len(given) and found.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        layers = getattr(getattr(found, "model", found), "layers", 1)
        point = (own := built.with_layers(layers) if built.auto else built).point_of("start", found)
        yield found, VERDICTS[built.kind](own, point if built.own else own.parameterisation.to_model(point))


def _score(verdict: Verdict) -> float:
    local = verdict.local
    return float(
        local.data_term.likelihood.loss(local.residuals.data) + verdict.posed.penalty_at(local.located.point[None])[0]
    )


def _doubts(start: object, verdict: Verdict) -> tuple[str, list[str]]:
    """Why a start is not to be trusted, if that is so; and otherwise any doubt about it."""
    if isinstance(start, Result) and start.status is Status.UNTRUSTED:
        return start.message, []
    if verdict.status is Status.UNTRUSTED:
        return in_words(verdict.findings)[0], []
    if isinstance(start, Result) and not start.converged:
        return "", [f"The inversion that sampling began from had not converged. {start.message}"]
    return "", []


def checked_sampling(problem: Problem, **options: object) -> SamplingOptions:
    """The keywords of `sample`, which jobs and lines check before any long work."""
    return SamplingOptions.of(open_bounds(problem), **options)  # type: ignore[arg-type]
