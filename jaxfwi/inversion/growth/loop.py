"""The loop of growth, for any evidence: propose, refit, accept, prune."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxfwi.earth.time_model import VELOCITY, TimeModel
from jaxfwi.inversion.growth.fitter import Candidate, Fitter, Round
from jaxfwi.inversion.growth.moves import SHORTENED, at_once
from jaxfwi.optimize.protocol import Asking

ROUNDING = 1e-10  # a score that float32 cannot improve on
_HURRY = 2  # after adding or dropping several interfaces, a rough refit will do: later ones finish the job


def grow(fitter: Fitter, initial: list[Candidate], most: int, forced: bool) -> Asking[Candidate]:
    """Add layers, up to `most` in all: for as long as they pay, unless they are `forced`.

    Growth begins with the `initial` fits of fewest layers. Each of the others joins in when it has as many as the rest.
    """
    settings, fewest = fitter.settings, min(fit.layers for fit in initial)
    alive = sorted((fit for fit in initial if fit.layers == fewest), key=fitter.score)
    chosen, idle = alive[0], 0
    while (parent := alive[0]).layers < most:
        waiting = [fit for fit in initial if fit.layers > parent.layers]
        if idle >= settings.patience and not any(fit.loss < settings.progress * parent.loss for fit in waiting):
            break
        yield from fitter.offer(chosen.model)
        joining = [fit for fit in waiting if fit.layers == parent.layers + 1]
        alive = yield from next_generation(fitter, alive, most - parent.layers, joining)
        if forced or fitter.pays(chosen, alive[0]):
            fitter.recount(alive[0])
            alive.sort(key=fitter.score)
            chosen, idle = alive[0], 0
        elif fitter.only_noise(chosen):
            idle = settings.patience
        elif alive[0].loss > settings.progress * parent.loss:
            idle += 1
    return chosen


def next_generation(
    fitter: Fitter, parents: list[Candidate], room: int, joining: Sequence[Candidate] = ()
) -> Asking[list[Candidate]]:
    """The best distinct fits with up to `room` more layers, from all the moves."""
    proposed = list(joining)
    for move in fitter.moves:
        proposed += yield from move(fitter, Round(parents, proposed, room))
    several = proposed[-1].layers > parents[0].layers + 1
    alive = yield from fitter.refit_best(proposed, fitter.settings.alive, _HURRY if several else 1)
    if fitter.settings.alive > 1:
        fitter.rivals += [fit.model for fit in alive]
    return alive


def rearrange(fitter: Fitter, fit: Candidate) -> Asking[Candidate]:
    """Drop interfaces that no longer pay, and move the least useful to better places, while either helps."""
    auto, spare, fewest = fitter.parameterisation.bounds.auto, fitter.settings.spare, fitter.parameterisation.water + 1
    if fit.layers == fewest:
        return fit
    fitter = replace(fitter, parameterisation=fitter.parameterisation.with_spare(spare))
    for count in _counts_to_move(fitter, fit):
        for _ in range(2 * fit.layers):
            if fit.layers == fewest or (count > 1 and fitter.only_noise(fit)):
                break
            yield from fitter.offer(fit.model)
            pruning, dropping_first = auto and count == 1, count > spare
            fewer = (yield from drop(fitter, fit, count)) if pruning or dropping_first else fit
            if pruning and not fitter.pays(fewer, fit):
                fitter.recount(fit := fewer)
                continue
            if fit.loss < ROUNDING or (pruning and dropping_first and fitter.only_noise(fit)):
                break
            moved = yield from _with_layers(fitter, fewer if dropping_first else fit, count, fit.layers)
            helped = fitter.score(moved) < fitter.settings.better * fitter.score(fit)
            fitter.recount(fit := fitter.best(fit, moved))
            if not helped:
                break
    return fit


def _counts_to_move(fitter: Fitter, fit: Candidate) -> list[int]:
    """At a time: in a long record many at first; then one; then more, since a bed may need both its ends moved."""
    spare, many = fitter.settings.spare, at_once(fitter, fit)
    halvings = [many // 2**k for k in range(many.bit_length())]
    return [*(count for count in halvings if count > max(spare, 1)), 1, *range(2, spare + 1)]


def _with_layers(fitter: Fitter, fit: Candidate, added: int, layers: int) -> Asking[Candidate]:
    """After so many layers are `added`, and the least useful are dropped until `layers` are left."""
    most = fit.layers + added
    while fit.layers < most:
        fit = (yield from next_generation(fitter, [fit], most - fit.layers))[0]
    while fit.layers > layers:
        fit = yield from drop(fitter, fit)
    return fit


def drop(fitter: Fitter, fit: Candidate, count: int = 1) -> Asking[Candidate]:
    """The best fit with so many layers fewer."""
    if count > 1:
        finalists = [(yield from fitter.fit((yield from _without_weakest(fitter, fit, count))))]
    else:
        finalists = yield from fitter.fits(
            _merged(fit.model, fitter.parameterisation.water), keep=fitter.settings.finalists
        )
    return (yield from fitter.refit_best(finalists, hurry=_HURRY if count > 1 else 1))[0]


def _merged(model: TimeModel, water: int) -> TimeModel:
    """A batch in which each pair of neighbouring layers is merged in turn: into either, or their mean."""
    merged = []
    for layer in range(water + 1, model.layers):
        contrast = model.logs[layer] - model.logs[layer - 1]
        for share in (0, 0.5, 1):
            merged.append(model.without(layer))
            merged[-1].logs[layer - 1] += share * contrast
        # A reflection records only the contrast, so the layers below may have to move with the one above.
        merged.append(model.without(layer))
        merged[-1].logs[layer:] -= contrast
    return TimeModel.batch(merged)


def _without_weakest(fitter: Fitter, fit: Candidate, count: int) -> Asking[TimeModel]:
    """A batch without the `count` interfaces whose contrasts the data would miss least, by a linear prediction."""
    local, free = (yield from fitter.linearise(fit)), fitter.parameterisation.free(fit.layers)
    entries = np.zeros((*free.shape, free.sum()))
    entries[free] = np.eye(free.sum())
    contrasts, of_entries = np.diff(fit.model.logs, axis=0), np.diff(entries[:, VELOCITY:], axis=0)
    covariance = np.linalg.inv(
        local.curvature + (fitter.settings.regularisation * local.energy + 1e-20) * np.eye(free.sum())
    )

    def closing(interfaces: np.ndarray | int) -> tuple[np.ndarray, float]:
        """The cheapest step that removes their contrasts, and the energy that it costs."""
        rows, sizes = of_entries[interfaces].reshape(-1, free.sum()), contrasts[interfaces].ravel()
        forces = np.linalg.solve(rows @ covariance @ rows.T + 1e-12 * np.eye(len(rows)), sizes)
        return -covariance @ (forces @ rows), forces @ sizes

    weakest = np.argsort([closing(one)[1] for one in range(len(contrasts))])[:count]
    return fit.model.stepped(free, np.outer(SHORTENED, closing(weakest)[0])).without(weakest + 1)
