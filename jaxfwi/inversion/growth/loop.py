"""The loop of growth, for any data: propose a layer, refit, accept it or not, and then move or drop interfaces."""

from collections.abc import Sequence
from dataclasses import replace

from jaxfwi.earth.time_model import TimeModel
from jaxfwi.inversion.growth import moves
from jaxfwi.inversion.growth.fitter import ROUNDING, Candidate, Fitter
from jaxfwi.optimize.protocol import Asking


def grow(fitter: Fitter, initial: list[Candidate], most: int, forced: bool) -> Asking[Candidate]:
    """Add layers, up to `most` in all. Unless they are `forced`, the information criterion must justify them.

    Growth begins with the `initial` fits of fewest layers. Each of the others joins in when it has as many as the rest.
    """
    settings, fewest = fitter.settings, min(fit.layers for fit in initial)
    alive = sorted((fit for fit in initial if fit.layers == fewest), key=fitter.score)
    chosen, failures = alive[0], 0
    while (parent := alive[0]).layers < most:
        waiting, wanted = [fit for fit in initial if fit.layers > parent.layers], settings.progress * parent.loss
        if failures >= settings.patience and not any(fit.loss < wanted for fit in waiting):
            break
        yield from fitter.offer(chosen.model)
        joining = [fit for fit in waiting if fit.layers == parent.layers + 1]
        alive = yield from next_generation(fitter, alive, most - parent.layers, joining)
        if forced or fitter.justifies(chosen, alive[0]):
            fitter.recount(alive[0])
            alive.sort(key=fitter.score)
            chosen, failures = alive[0], 0
        elif fitter.only_noise(chosen):
            failures = settings.patience
        elif alive[0].loss > wanted:
            failures += 1
    return chosen


def next_generation(
    fitter: Fitter, parents: list[Candidate], room: int = 1, joining: Sequence[Candidate] = ()
) -> Asking[list[Candidate]]:
    """The best distinct fits with up to `room` more layers than the `parents`, which are given best first."""
    proposed = list(joining)
    for parent in parents if parents[0].layers <= fitter.settings.tried_up_to else ():
        proposed += yield from moves.random_splits(fitter, parent)
    proposed += yield from moves.predicted_splits(fitter, parents[0], room)
    alive = yield from fitter.refit_best(proposed, fitter.settings.alive)
    if fitter.settings.alive > 1:
        fitter.rivals += [fit.model for fit in alive]
    return alive


def rearrange(fitter: Fitter, fit: Candidate) -> Asking[Candidate]:
    """Drop interfaces that are no longer justified, and move the least useful to better places, while either helps."""
    auto, spare = fitter.parameterisation.bounds.auto, fitter.settings.spare
    for _ in range(2 * fit.layers):
        if fit.layers == fitter.parameterisation.water + 1:
            break
        yield from fitter.offer(fit.model)
        fewer = (yield from drop(fitter, fit)) if auto or not spare else fit
        if auto and not fitter.justifies(fewer, fit):
            fitter.recount(fit := fewer)
            continue
        if fit.loss < ROUNDING or (auto and not spare and fitter.only_noise(fit)):
            break
        moved = yield from with_another(fitter, fit if spare else fewer, fit.layers)
        helped = fitter.score(moved) < fitter.settings.better * fitter.score(fit)
        fitter.recount(fit := min(fit, moved, key=fitter.score))
        if not helped:
            break
    return fit


def with_another(fitter: Fitter, fit: Candidate, most: int) -> Asking[Candidate]:
    """With the best new interface; and then without the least useful, if that made more than `most` layers."""
    fitter = replace(fitter, parameterisation=fitter.parameterisation.with_spare)
    fit = (yield from next_generation(fitter, [fit]))[0]
    return fit if fit.layers <= most else (yield from drop(fitter, fit))


def drop(fitter: Fitter, fit: Candidate) -> Asking[Candidate]:
    """The best fit with one layer fewer. Each pair of neighbours is merged in turn: into either, or into their mean."""
    model, merged = fit.model, []
    for layer in range(fitter.parameterisation.water + 1, model.layers):
        contrast = model.logs[layer] - model.logs[layer - 1]
        for share in (0, 0.5, 1):
            merged.append(model.without(layer))
            merged[-1].logs[layer - 1] += share * contrast
        # A reflection records only the contrast, so the layers below may have to move with the one above.
        merged.append(model.without(layer))
        merged[-1].logs[layer:] -= contrast
    finalists = yield from fitter.fits(TimeModel.batch(merged), fitter.settings.finalists)
    return (yield from fitter.refit_best(finalists))[0]
