"""Sampling a problem's posterior: finding its minima, choosing the sampler, and judging what it drew."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict, replace
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from jaxfwi.earth.grid import GridModel
from jaxfwi.earth.protocols import Model
from jaxfwi.earth.time_model import TimeParameterisation
from jaxfwi.errors import InputError, expect, one_of, whole
from jaxfwi.inversion.invert import invert
from jaxfwi.inversion.posed import Posed
from jaxfwi.inversion.problem import Problem, data_term_of, posed, settings_of
from jaxfwi.inversion.result import Result
from jaxfwi.inversion.retry import as_fitted
from jaxfwi.inversion.verdict import VERDICTS, Verdict
from jaxfwi.objective.findings import Status
from jaxfwi.optimize.methods import seed_of
from jaxfwi.posterior.ensemble import Posterior
from jaxfwi.posterior.ground_sampler import GroundSampler
from jaxfwi.posterior.metropolis import Metropolis
from jaxfwi.posterior.prior import Assumptions, Prior, with_loose_density
from jaxfwi.posterior.refitting import Population
from jaxfwi.progress import progress_bar
from jaxfwi.settings import calling_jax, check_limit, one_blas_thread

_SEARCHES = 2
_DESCENTS, _DESCENT_ITERATIONS = 16, 20  # for each search, where the user's own functions may have several minima
_MOST_PARAMETERS = 16  # for layers to be taken as given by default; with more, Metropolis chains are slow to mix


@calling_jax()
def sample(
    problem: Problem,
    start: Result | Model | Sequence[Result | Model] | None = None,
    *,
    seed: int | None = None,
    draws: int | None = None,
    layers: str | None = None,
    searches: int = _SEARCHES,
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
        draws: how many models to keep. By default 200, and up to 1,000 while the chains disagree; 2,000 with given
            layers; and under surface waves 600, or more until the diagnostics are met.
        layers: "given" takes the earth to be exactly the bounds' layers. "open" is trans-dimensional: it allows any
            number, with drift and thin beds. By default they are given if they are few, fixed in number, and leave only
            white noise.
        searches: how many inversions look for minima, counting each start as one. With unknowns or a penalty of your
            own, each also brings 16 short descents from random points.
        interfaces: for open layers, the mean number of sharp interfaces expected within reach. Under surface waves,
            this or the next two replace the prior that was measured from logs.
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
    seed, draws, layers, searches, assumptions = checked_sampling(
        problem, seed, draws, layers, searches, interfaces=interfaces, drift=drift, roughness=roughness
    )
    starts = [] if start is None else list(start) if isinstance(start, list | tuple) else [start]
    starts = starts or [_finished(invert(problem, seed=seed_of(seed, 0), progress=progress))]
    problem = as_fitted(problem, starts[0])
    starts += [
        _finished(invert(problem, seed=seed_of(seed, n), progress=progress)) for n in range(len(starts), searches)
    ]
    built = replace(posed(problem), data_term=data_term_of(problem, exact=True))
    minima = [(each, _judged(built, each)) for each in starts]
    began, (found, best) = perf_counter(), min(minima, key=lambda pair: _loss(pair[1]))
    (fault, cautions), bounds, plain = _doubts(found, best), built.bounds, best.local.noise.plain
    if layers is None:
        layers = "given" if plain and built.parameterisation.dimensions <= _MOST_PARAMETERS else "open"
        cautions += [
            "The layers of the bounds are many, or leave more than white noise, so their number was left open, within "
            'their widest ranges. To sample exactly those layers, use layers="given".'
        ] * (layers == "open")
    elif layers == "given" and not plain:
        model = "the unknowns allow" if built.own else "these layers"
        cautions.append(f"The residual is not white noise, so the data may hold more than {model}.")
    if not built.data_term.likelihood.least_squares or settings_of(problem).get("misfit") == "l1":
        cautions.append("The problem's own misfit found the start, but sampling uses squared residuals in its place.")

    rng, settings = np.random.default_rng([seed, 3]), settings_of(problem) | {"searches": len(minima)}
    with progress_bar(progress, desc="sampling", unit=" draws") as bar, one_blas_thread():
        if layers == "given":
            points = [verdict.local.point for _, verdict in minima]
            if _users_own(built):
                points += _descents(problem, _DESCENTS * searches, seed_of(seed, len(minima)))
            sampler: Metropolis | GroundSampler | Population
            sampler = Metropolis(best.local, np.array(points), built.penalty_at, rng)
        elif (
            (interfaces, drift) == (None, None)
            and roughness is None
            and (ground := best.ground(built.auto, [each.model for _, each in minima]))
        ):
            sampler = GroundSampler(ground, best.reach.depth, rng)
        else:
            models, resolution = [verdict.model for _, verdict in minima], built.data_term.resolution
            if resolution.horizon(best.model) == np.inf and (bounds := with_loose_density(bounds)) is not built.bounds:
                cautions.append(
                    "Surface waves depend on how density changes with depth, so it was let vary by a quarter around "
                    "the bounds' one value. If you know it better, give it a range."
                )
            prior = Prior(bounds, assumptions, resolution, [best.model, *models])
            sampler = Population(prior, built.data_term.exact, models, best.reach.depth, rng)
            settings |= asdict(assumptions)
        try:
            sampler.run(draws, bar)
            status, doubt = Status.UNTRUSTED if fault else Status.UNFINISHED, sampler.doubt
        except KeyboardInterrupt:
            if not sampler.kept:
                raise
            status, doubt = Status.INTERRUPTED, "it was interrupted."
        drawn = sampler.drawn()
        cautions += sampler.remarks if isinstance(sampler, Population) else ()

    figures = f"R-hat {drawn.r_hat:.2f}, {drawn.effective_draws:,.0f} effective draws"
    if not doubt and not sampler.standard.met_by(drawn.r_hat, drawn.effective_draws):
        remedy = ', or use layers="open"' if layers == "given" and not _users_own(built) else ""
        doubt = f"the chains disagree or are too short ({figures}). Raise draws{remedy}."
    doubt = doubt and f"Sampling has NOT converged, so the bands may be too narrow or misplaced: {doubt}"
    if message := f"{fault} {doubt}".strip():  # chains that agree on a wrong model prove nothing
        cautions.insert(0, message)
        warnings.warn(message, RuntimeWarning, stacklevel=3)  # past the decorator
    else:
        status, message = Status.CONVERGED, f"The {drawn.chains} chains agree ({figures})."
    return Posterior(
        **vars(drawn),
        layers=layers,
        bounds=bounds,
        reach=best.reach.depth,
        status=status,
        message=message,
        seed=seed,
        settings=settings,
        seconds=perf_counter() - began,
        warnings=tuple(cautions),
    )


def checked_sampling(
    problem: Problem,
    seed: int | None = None,
    draws: int | None = None,
    layers: str | None = None,
    searches: int = _SEARCHES,
    **assumed: object,
) -> tuple[int, int | None, str | None, int, Assumptions]:
    """The keywords of `sample`, checked before any long work. `draws` and `layers` are None if left to the data."""
    built, assumed = posed(problem), {name: value for name, value in assumed.items() if value is not None}
    if built.kind is GridModel:
        raise InputError("problem: a grid cannot be sampled. Its result has intervals, as result.low and result.high.")
    if built.auto and built.penalty:
        raise InputError(
            "penalty: with one, sampling needs a fixed number of layers in the bounds, in place of 'auto'."
        )
    if not built.parameterisation.dimensions:
        raise InputError("bounds: every parameter is fixed, so there is nothing to sample. Give some a range.")
    if draws is not None:
        check_limit("max_runs", draws := whole("draws", draws), "Draws")
    check_limit("max_runs", searches := whole("searches", searches), "Searches")
    if layers is not None and one_of("layers", layers, ["given", "open"]) == "given":
        if built.auto:
            raise InputError('layers: "given" needs a fixed number of layers in the bounds, in place of "auto".')
        if assumed:
            raise InputError('layers: interfaces, drift and roughness apply only to "open" layers. Leave them out.')
    layers, bounds = "open" if built.auto or assumed else layers, built.bounds
    if (
        _users_own(built)
        or bounds.layers < 2
        or not TimeParameterisation(bounds, 1).loosened().free(bounds.layers)[:, 1:].any()
    ):
        if layers == "open":
            raise InputError(
                'layers: "open" needs Bounds with two or more layers and a range for some property, no penalty, and '
                "data that allow a layer to be divided. Leave it out, with interfaces, drift and roughness."
            )
        layers = "given"
    return seed_of(seed), draws, layers, searches, Assumptions(**assumed)  # type: ignore[arg-type]


def _users_own(built: Posed) -> bool:
    """Whether the user's functions depend on the unknowns as they stand, so that no layer may be added or divided."""
    return bool(built.own or built.penalty or not built.data_term.resolution.divisible)


def _judged(built: Posed, start: object) -> Verdict:
    """Anew, since a result may be of other data."""
    own = built.with_layers(getattr(getattr(start, "model", start), "layers", 1)) if built.auto else built
    point = own.point_of("start", start)
    return VERDICTS[built.kind](own, point if built.own else own.parameterisation.to_model(point))


def _descents(problem: Problem, count: int, seed: int) -> list[np.ndarray]:
    """The points where descents from random points end. Chains that all begin on one peak would agree, and be wrong."""
    found = invert(
        problem, "gauss-newton", seed=seed, runs=count, progress=False, particles=1, iterations=_DESCENT_ITERATIONS
    )
    low, high = posed(problem).parameterisation.ranges.T
    return list((_finished(found).search.repeats.values - low) / (high - low))


def _finished(result: Result) -> Result:
    """Ctrl-C makes an inversion return early, and must stop the sampling too."""
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return result


def _loss(verdict: Verdict) -> float:
    local = verdict.local
    return local.data_term.likelihood.loss(local.residuals.data) + verdict.posed.penalty_at(local.point[None])[0]


def _doubts(start: object, verdict: Verdict) -> tuple[str, list[str]]:
    """Why a start is not to be trusted, if that is so; and otherwise any doubt about it."""
    status, message = (start.status, start.message) if isinstance(start, Result) else (Status.CONVERGED, "")
    if status is Status.UNTRUSTED:
        return message, []
    if verdict.ending[0] is Status.UNTRUSTED:
        return verdict.ending[1], []
    return "", [f"The inversion that sampling began from had not converged. {message}"] * (
        status is not Status.CONVERGED
    )
