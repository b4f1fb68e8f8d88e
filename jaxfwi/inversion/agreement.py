"""Whether separate groups of the data, separate starts of the search, and the bounds all ask for the same ground."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jaxfwi.earth.bounds import Bounds, leading_velocity
from jaxfwi.earth.model import LayeredModel
from jaxfwi.earth.properties import SEARCHED
from jaxfwi.earth.time_model import VELOCITY, TimeModel, TimeParameterisation
from jaxfwi.inversion.growth.fitter import Fitter
from jaxfwi.inversion.growth.plans import plan_for
from jaxfwi.objective.findings import Finding, Severity
from jaxfwi.objective.term import DataTerm
from jaxfwi.optimize.driver import answer_of
from jaxfwi.posterior.local import Local
from jaxfwi.pytrees import batch_of_one

_AS_GOOD = 4.0  # in χ², a difference of fit that the data cannot tell
_BINDING = 8.0  # in χ²: a constraint that costs more than noise could is at odds with the data
_UNEVEN = 0.3  # between the shares of their energy that two groups leave unexplained
_SPEEDS = np.linspace(-0.24, 0.24, 17)  # changes of log velocity, tried on all layers before a refit
_REFITS = 6  # iterations, at most


def between_starts(local: Local, rivals: Sequence[LayeredModel], reach: float) -> Iterator[Finding]:
    """If one of the `rivals` has other average velocities within the `reach`, and yet fits as well."""
    data_term, depths, leading = local.data_term, reach * np.array([0.5, 1]), leading_velocity(local.bounds)
    ours = local.model.average(depths, leading)
    for rival in rivals:
        apart = np.abs(np.log((theirs := rival.average(depths, leading)) / ours))
        if apart.max() < data_term.checks.limits.starts_differ:
            continue
        residuals = data_term.forward.residuals(data_term.forward.padded(batch_of_one(rival)))[0]
        if local.noise.deviance(residuals) < local.noise.deviance(local.residuals) + _AS_GOOD:
            at = apart.argmax()
            text = (
                f"Separate starts of the search disagree: models whose average {SEARCHED[leading].words} to "
                f"{depths[at]:.3g} m is {ours[at]:.0f} and {theirs[at]:.0f} m/s both fit. Add shots, widen the band, "
                "or narrow the bounds by what else is known of the ground."
            )
            yield Finding("starts_disagree", text, data_term.checks.limits.starts_differ_severity)
            return


def between_minima(local: Local, rivals: Sequence[np.ndarray]) -> Iterator[Finding]:
    """If another start ended at a point that fits as well, and yet lies far outside the intervals."""
    parameterisation, ours = local.located.parameterisation, local.noise.deviance(local.residuals)
    for rival in rivals:
        known, theirs = local.intervals(), parameterisation.values_at(rival)
        apart = np.abs(theirs - known.value) > np.maximum(
            2 * (known.high - known.low), 1e-3 * np.ptp(parameterisation.ranges, axis=1)
        )
        if apart.any() and local.noise.deviance(local.moved(rival).residuals) < ours + _AS_GOOD:
            at = apart.argmax()
            text = (
                f"Separate starts of the search disagree: {parameterisation.names[at]} = {known.value[at]:.4g} and "
                f"{theirs[at]:.4g} both fit. Narrow the ranges by what else is known, or add data."
            )
            yield Finding("starts_disagree", text, Severity.WRONG)
            return


def between_groups(local: Local, reach: float) -> list[Finding]:
    """The gravest way in which shots, or kinds of data, ask for different ground. Over layers they all agree."""
    found: list[Finding] = []
    for groups in local.data_term.checks.subsets() if local.layer_parameters.dimensions and reach > 0 else ():
        found += _between(groups, local, reach)
        if found and found[-1].severity is Severity.WRONG:
            return found[-1:]
    return found[:1]


def binding_order(local: Local) -> Iterator[Finding]:
    """If the data ask for a slower layer under a faster one, and `increasing` forbids it."""
    if not local.bounds.increasing or not local.layer_parameters.dimensions:
        return
    free = _refitted(local.data_term, replace(local.bounds, increasing=False), local.model)
    leading, first = leading_velocity(local.bounds), TimeParameterisation(local.bounds, 1.0).water
    drops = -np.diff(np.log(getattr(free.model, leading)[first:]))
    if free.noise.deviance(local.residuals) - free.noise.deviance(free.residuals) > _BINDING and (drops > 0).any():
        yield Finding(
            "increasing_binds",
            f"increasing: it binds at about {free.model.interfaces[first + drops.argmax()]:.2g} m, where the data ask "
            f"for a lower {SEARCHED[leading].words} under a higher one. Set increasing to false.",
        )


def _between(groups: dict[str, DataTerm], local: Local, reach: float) -> Iterator[Finding]:
    if not all(group.resolution.divisible for group in groups.values()):
        return
    reach = min(
        reach, *(group.resolution.farthest_reach(local.model) for group in groups.values())
    )  # where all of them see
    depths, limits = reach * np.array([0.25, 0.5, 1]), local.limits
    names, leading = list(groups), leading_velocity(local.bounds)
    opening = "Shots disagree" if len(local.data_term.parts) == 1 else "The data disagree"
    remedy = "the ground is not layered there. Invert each on its own, and compare."
    own = [_refitted(group, local.bounds, local.model) for group in groups.values()]
    averages = np.log([one.model.average(depths, leading) for one in own])
    apart, variance = np.ptp(averages, axis=0), np.mean([one.variance_of_averages(depths) for one in own], axis=0)
    if (differ := apart > np.maximum(limits.groups_differ, 2 * np.sqrt(2 * variance))).any():
        at = np.where(differ, apart, 0).argmax()
        slow, fast = (names[i] for i in averages[:, at].argsort()[[0, -1]])
        text = (
            f"{opening}: the average {SEARCHED[leading].words} to {depths[at]:.3g} m is about {apart[at]:.0%} "
            f"higher for {fast} than for {slow}. Unless one is at fault, {remedy}"
        )
        yield Finding("data_disagree", text, Severity.WRONG if apart[at] > limits.no_answer else Severity.CAUTION)
        return
    shares = [Local.at(group, local.bounds, local.model).residuals.energy for group in groups.values()]
    if np.ptp(shares) > _UNEVEN:
        best, worst = (names[i] for i in np.argsort(shares)[[0, -1]])
        yield Finding(
            "uneven_fit",
            f"{opening}: the model leaves {max(shares):.0%} of the energy of {worst} unexplained, and "
            f"{min(shares):.0%} of {best}. Unless one is much noisier, {remedy}",
        )


def _refitted(data_term: DataTerm, bounds: Bounds, model: LayeredModel) -> Local:
    """At the nearby model that fits this evidence best, with no prior. It may be out of step with the one given."""
    parameterisation = TimeParameterisation(bounds, data_term.resolution.period)
    fitter = Fitter(
        data_term, parameterisation, replace(plan_for(data_term).settings, prior=None), np.random.default_rng(0)
    )
    trials = TimeModel(np.repeat(parameterisation.in_time(model).values[None], len(_SPEEDS), axis=0))
    trials.values[..., VELOCITY] += _SPEEDS[:, None]
    fit = answer_of(fitter.fit(trials))
    return Local.at(data_term, bounds, parameterisation.answer(answer_of(fitter.refit(fit, _REFITS)).model))
