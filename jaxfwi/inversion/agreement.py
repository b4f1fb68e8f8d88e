"""Whether separate groups of the data, separate starts of the search, and the bounds all ask for the same ground."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from jaxfwi.earth.bounds import Bounds, fluid_layers, leading_velocity
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.properties import SEARCHED
from jaxfwi.earth.time_model import VELOCITY, TimeParameterisation
from jaxfwi.inversion.growth.fitter import Fitter
from jaxfwi.inversion.growth.plans import plan_for
from jaxfwi.objective.findings import Finding, Severity
from jaxfwi.objective.noise import largest_mean_square
from jaxfwi.objective.term import DataTerm
from jaxfwi.optimize.driver import answer_of
from jaxfwi.posterior.appraisal import deviations
from jaxfwi.posterior.local import UNIFORM, Local, LocalLayers, residuals_of
from jaxfwi.posterior.reach import slopes_of_averages

_AS_GOOD = 4.0  # in χ², a difference of fit that the data cannot tell
_BINDING = 8.0  # in χ²: a constraint that costs more than noise could is at odds with the data
_DISAGREE_BY_CHANCE = 1e-4  # how often sets of observations that agree are taken not to
_UNEVEN = 0.3  # between the shares of their energy that two groups leave unexplained
_SPEEDS = np.linspace(-0.24, 0.24, 17)  # changes of log velocity, tried on all layers before a refit
_REFITS = 6  # iterations, at most


def between_starts(
    local: Local, bounds: Bounds, rivals: Iterable[LayeredModel], reach: float, allowed_for: bool
) -> Iterator[Finding]:
    """If one of the `rivals` has other average velocities within the `reach`, and yet fits as well.

    That is only a caution where it is `allowed_for` in the intervals.
    """
    depths, leading, limits = [reach / 2, reach], leading_velocity(bounds), local.data_term.checks.limits
    for rival in rivals:
        ours, theirs = local.model.average(depths, leading), rival.average(depths, leading)
        at = (apart := abs(np.log(theirs / ours))).argmax()
        if apart[at] >= limits.starts_differ and local.excess(rival) < _AS_GOOD:
            text = (
                f"Separate starts of the search disagree: models whose average {SEARCHED[leading].words} to "
                f"{depths[at]:.3g} m is {ours[at]:.0f} and {theirs[at]:.0f} m/s both fit. Add shots, widen the band, "
                "or narrow the bounds by what else is known of the ground."
            )
            yield Finding("starts_disagree", text, Severity.CAUTION if allowed_for else limits.starts_differ_severity)
            return


def between_minima(local: Local, rivals: Iterable[np.ndarray]) -> Iterator[Finding]:
    """If another start ended at a point that fits as well, and yet lies far outside the intervals."""
    parameterisation = local.parameterisation
    for rival in rivals:
        known, theirs = local.estimates, parameterisation.values_at(rival)
        apart = abs(theirs - known.value) > np.maximum(
            2 * (known.high - known.low), 1e-3 * np.ptp(parameterisation.ranges, 1)
        )
        if apart[at := apart.argmax()] and local.excess(parameterisation.to_model(rival)) < _AS_GOOD:
            text = (
                f"Separate starts of the search disagree: {known.names[at]} = {known.value[at]:.4g} and "
                f"{theirs[at]:.4g} both fit. Narrow the ranges by what else is known, or add data."
            )
            yield Finding("starts_disagree", text, Severity.WRONG)
            return


def between_sets(local: Local) -> Iterator[Finding]:
    """If sets of observations ask for different unknowns, though each is fitted about as well as its noise allows.

    Alone, each would lower χ² by the part of its residual that its own Jacobian can explain. If they agree, those gains
    exceed that of all together by a χ² with a degree of freedom for each direction that is measured more than once.
    """
    whitened = local.noise.whitened(np.vstack([local.residuals.vector, local.jacobian]))
    if not np.isfinite(whitened).all():
        return

    def gain_and_rank(columns: np.ndarray) -> np.ndarray:
        _, strengths, directions = np.linalg.svd(columns[1:], full_matrices=False)
        measured = directions[strengths**2 > UNIFORM]  # better than the bounds alone do
        return np.array([((measured @ columns[0]) ** 2).sum(), len(measured)])

    sets = np.hsplit(whitened, np.cumsum([part.forward.size for part in local.data_term.parts])[:-1])
    excess, freedom = sum(map(gain_and_rank, sets)) - gain_and_rank(whitened)
    if freedom > 0 and excess > freedom * largest_mean_square(freedom, _DISAGREE_BY_CHANCE):
        text = (
            f"The data disagree: {local.data_term.name} ask for unknowns that are about {excess**0.5:.0f} standard "
            "deviations apart. Invert each alone, and check their functions and errors."
        )
        yield Finding("data_disagree", text, Severity.WRONG)


def between_groups(local: Local, bounds: Bounds, groups: dict[str, DataTerm], reach: float) -> Iterator[Finding]:
    """If shots, or kinds of data, ask for different ground. Over layers they all agree."""
    names, terms, leading = np.array(list(groups), object), groups.values(), leading_velocity(bounds)
    # Only as deep as all of them see.
    depths = min(reach, *(term.resolution.farthest_reach(local.model) for term in terms)) * np.array([0.25, 0.5, 1])
    opening, limits = "The data disagree" if local.data_term.joins else "Shots disagree", local.data_term.checks.limits
    remedy = "the ground is not layered there. Invert each on its own, and compare."
    averages, variance = [], 0
    for term in terms:
        own = _refitted(term, bounds, local.model)
        slopes = slopes_of_averages(own.model, own.parameterisation.nudged(own.point), depths, leading)
        variance += deviations(slopes, own.posterior[1]) ** 2 / len(terms)
        averages.append(np.log(own.model.average(depths, leading)))
    apart = np.ptp(averages, 0)
    apart *= apart > np.maximum(limits.groups_differ, np.sqrt(8 * variance))  # two deviations of a difference
    if apart[at := apart.argmax()]:
        slow, *_, fast = names[np.argsort(averages, 0)[:, at]]
        text = (
            f"{opening}: the average {SEARCHED[leading].words} to {depths[at]:.3g} m is about {apart[at]:.0%} "
            f"higher for {fast} than for {slow}. Unless one is at fault, {remedy}"
        )
        yield Finding("data_disagree", text, Severity.WRONG if apart[at] > limits.no_answer else Severity.CAUTION)
    elif np.ptp(shares := [residuals_of(term, local.model).energy for term in terms]) > _UNEVEN:
        best, *_, worst = names[np.argsort(shares)]
        text = (
            f"{opening}: the model leaves {max(shares):.0%} of the energy of {worst} unexplained, and "
            f"{min(shares):.0%} of {best}. Unless one is much noisier, {remedy}"
        )
        yield Finding("uneven_fit", text)


def binding_order(local: Local, bounds: Bounds) -> Iterator[Finding]:
    """If the data ask for a slower layer under a faster one, which the bounds' `increasing` forbids."""
    free = _refitted(local.data_term, replace(bounds, increasing=False), local.model)
    leading, water = leading_velocity(bounds), fluid_layers(bounds) % bounds.layers
    drops = -np.diff(np.log(getattr(free.model, leading)[water:]))
    if (drops > 0).any() and free.excess(local.model) > _BINDING:
        text = (
            f"increasing: it binds at about {free.model.interfaces[water + drops.argmax()]:.2g} m, where the data ask "
            f"for a lower {SEARCHED[leading].words} under a higher one. Set increasing to false."
        )
        yield Finding("increasing_binds", text)


def _refitted(data_term: DataTerm, bounds: Bounds, model: LayeredModel) -> Local:
    """At the nearby model that fits these data best, with no prior. It may be a cycle away from the one given."""
    parameterisation = TimeParameterisation(bounds, data_term.resolution.period)
    settings = replace(plan_for(data_term).settings, prior=None)
    fitter = Fitter(data_term, parameterisation, settings, np.random.default_rng(0))
    trials = parameterisation.in_time(model).repeated(len(_SPEEDS))
    trials.values[..., VELOCITY] += _SPEEDS[:, None]
    fit = answer_of(fitter.refit(answer_of(fitter.fit(trials)), _REFITS))
    return LocalLayers(data_term, bounds, parameterisation.answer(fit.model))
