"""The method itself: grow, mend, settle within the user's own bounds, and try again while an arrival is left over."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from jaxfwi.earth.bounds import Bounds, ranges_of
from jaxfwi.earth.cube import Cube
from jaxfwi.earth.model import LayeredModel
from jaxfwi.inversion.arrivals import POOR_FIT, exceeds_early_noise, strongest_arrival, unexplained
from jaxfwi.inversion.growth.first_breaks import can_pick, start_from_first_breaks
from jaxfwi.inversion.growth.fitter import Fit, Fitter, best_of
from jaxfwi.inversion.growth.layer_count import PRICE, LayerCount
from jaxfwi.inversion.growth.opening import grow_early_to_late
from jaxfwi.inversion.growth.polish import polish
from jaxfwi.inversion.growth.scan import add_interface, drop_interface, drop_several, first_layer, room_for_several
from jaxfwi.inversion.growth.settle import divided, settle, sweep
from jaxfwi.inversion.growth.time_model import TimeBounds, TimeModel
from jaxfwi.objective import misfits
from jaxfwi.objective.evaluator import Evaluator
from jaxfwi.objective.recording import Recording
from jaxfwi.optimize.least_squares import Asking
from jaxfwi.optimize.protocol import Objective, Start, Steps, Stop
from jaxfwi.waves.reflectivity.solver import Reflectivity

# Weaken the trend during growth: until a bed's base is placed, its top shifts every deeper velocity.
_TREND_WHILE_GROWING = 0.15
_SPARE = 2  # layers beyond the user's count, which a model may have while it is mended
_BETTER = 0.98  # a score must fall to this share to count as another, better minimum
_ROUNDING = 1e-10  # a score that float32 cannot improve on
_MOST_ATTEMPTS = 8
_AGREEING = 3  # attempts that end at the best minimum, after which no better one is expected
_MOST_EVALUATIONS = 50_000  # after which no new attempt begins
_WORTH_ANOTHER_TRY = 0.02  # the chance that noise alone prompts one
_HUMP = 0.4, 0.997  # the share of a residual's energy that is not white noise
_FAINT = 1e-5  # a share of the data's energy
_WORTH_CONFIRMING = 1e-3  # likewise
_LAYERS_OF_A_START = 8  # with "auto", unless an earlier attempt has found more

Beginning = Callable[[Fitter, int, np.random.Generator], Asking[Fit]]  # gives a fit of at most so many layers


def _uniform(fitter: Fitter, layers: int, rng: np.random.Generator) -> Asking[Fit]:
    return first_layer(fitter, rng)


# Attempts take these in turn.
_STARTS: list[Beginning] = [_uniform, grow_early_to_late]
_STARTS_WITH_PICKS: list[Beginning] = [_uniform, start_from_first_breaks, grow_early_to_late, start_from_first_breaks]


class Growth:
    """`method="grow"` for one problem. Its answer is a model, since "auto" has no fixed cube."""

    def __init__(self, evaluator: Evaluator, bounds: Bounds) -> None:
        self.evaluator, self.bounds = evaluator, bounds
        # Three sets of ranges: the user's `own`; `loose`, which all layers share; and `wide`, with any depths too.
        self.own = TimeBounds(bounds, evaluator.recording.period)
        self.loose = _with_spare_layers(self.own.loosened())
        has_grid = not isinstance(evaluator.solver, Reflectivity)  # which suits only the user's own depths
        self.wide = self.loose if has_grid else _with_any_scale(self.loose, evaluator.recording)
        loosened = ranges_of(self.own.loosened().bounds)
        self.has_own_ranges = not bounds.auto and any(
            not np.array_equal(rows, loosened[name], equal_nan=True) for name, rows in ranges_of(bounds).items()
        )
        # Models are padded to one of a few counts of layers, since each count is compiled.
        most = 8 * math.ceil(bounds.layers / 8)
        counts = {min(8 * 4**k, most) for k in range(8)} if bounds.auto else {most}
        self.proxies: dict[int, Objective] = {count + _SPARE: partial(evaluator.residual_rows) for count in counts}

    def __call__(self, start: Start) -> Steps:
        """One run, whose every request tells the driver of the best answer so far."""
        run = _Run(self, start)
        steps = run.steps()
        try:
            ask = next(steps)
            while True:
                run.evaluations += len(ask.points)
                ask = steps.send((yield replace(ask, answer=ask.answer or run.answer)))
        except StopIteration as end:
            return end.value


class _Run:
    """The state of one run.

    Attributes:
        best, answer: the best fit so far within the user's own bounds, and its model and misfit.
        count: with "auto", what decides between fits of different numbers of layers.
    """

    def __init__(self, growth: Growth, start: Start) -> None:
        self.growth, self.start, self.bounds, self.rng = growth, start, growth.bounds, start.rng
        self.recording = growth.evaluator.recording
        self.own = Fitter(growth.evaluator, growth.proxies, growth.own, "refit")
        self.best: Fit | None = None
        self.answer: tuple[LayeredModel, float] | None = None
        self.count: LayerCount | None = None
        self.evaluations = 0

    def steps(self) -> Steps:
        found: list[Fit] = []
        while not found or self._should_try_again(found):
            found.append((yield from self._attempt(len(found))))
        assert self.best and self.answer
        answer = self.answer
        if self.recording.comparison.misfit not in misfits.SUMS_OF_SQUARES:
            answer = yield from polish(self.own, *answer)
        stop = ending(self.bounds, answer)
        if stop.converged and len(found) > 1 and _agreeing(found) == 1 and self._is_doubtful(self.best):
            message = f"Growth found its best fit only once in {len(found)} attempts, and more than noise may be left."
            return Stop(f"{message} Try runs=5, or narrower bounds.", False, answer)
        return stop

    def _should_try_again(self, found: list[Fit]) -> bool:
        """Whether an arrival is unexplained, and another attempt might explain it."""
        assert self.best
        if self.bounds.layers == 1:  # the first scan has tried every velocity
            return False
        # Where the earth is not one that the bounds allow, attempts keep coming back to the same minimum.
        if _agreeing(found) >= _AGREEING or len(found) == _MOST_ATTEMPTS or self.evaluations > _MOST_EVALUATIONS:
            return False
        # Noise in the data's own band looks just like a wrong model. A second attempt that agrees tells them apart.
        unconfirmed = _agreeing(found) < 2 and self._unexplained(self.best) > _WORTH_CONFIRMING
        return unconfirmed or self._is_doubtful(self.best)

    def _is_doubtful(self, fit: Fit) -> bool:
        """Whether the residual looks like more than noise."""
        residual = fit.residuals.data.reshape(self.recording.comparison.observed.shape)
        signal = self._unexplained(fit)
        # A hump in the data's band, on a floor of white noise, is more likely a wrong model than a second noise.
        humped = signal > _FAINT and _HUMP[0] < signal / fit.energy < _HUMP[1]
        arrival = strongest_arrival(residual, self.recording, false_alarms=_WORTH_ANOTHER_TRY)
        return signal > POOR_FIT or humped or arrival is not None or exceeds_early_noise(residual, self.recording)

    def _unexplained(self, fit: Fit) -> float:
        return unexplained(fit.residuals.data.reshape(self.recording.comparison.observed.shape), self.recording)

    def _attempt(self, number: int) -> Asking[Fit]:
        """A whole search, from a start that differs from the last attempt's."""
        starts = _STARTS_WITH_PICKS if can_pick(self.recording) else _STARTS
        # Two attempts with any scale of depth, then two within the user's own range of depths, and so on.
        bounds = self.growth.loose if number % 4 >= 2 else self.growth.wide
        loose = replace(self.own, bounds=bounds, phase="grow")
        if number == 0 and self.start.point is not None:
            given = Cube.of(self.bounds).decode(self.start.point)
            yield from self._offer(given)
            fit = yield from loose.refit((yield from loose.fit(loose.bounds.in_time(given)[None])), 30)
        else:
            fit = yield from self._grow(replace(loose, trend_weight=_TREND_WHILE_GROWING), starts[number % len(starts)])
            if self.recording.comparison.trend:
                fit = yield from loose.refit((yield from loose.fit(fit.model[None])), 30)
        mending = replace(loose, phase="mend")
        # Where waves are out of step, first breaks or a sweep of each layer's own range are quicker than mending.
        has_quicker = number == 0 and (can_pick(self.recording) or self.growth.has_own_ranges)
        if not has_quicker or self._unexplained(fit) < POOR_FIT:
            fit = yield from self._relocate_interfaces(mending, fit)
        if self.count:
            fit = yield from self._prune(mending, fit, self.count)
        fit = yield from settle(replace(loose, phase="refit"), self.own, fit)
        if self.growth.has_own_ranges and self._is_doubtful(fit):
            self._keep_if_best(fit)
            fit = yield from sweep(self.own, fit, self.rng)
        self._keep_if_best(fit)
        return fit

    def _grow(self, fitter: Fitter, start: Beginning) -> Asking[Fit]:
        """Add layers to a first model, until all are placed or no more pay."""
        most = min(self.bounds.layers, max(self.best.layers if self.best else 0, _LAYERS_OF_A_START))
        chosen = yield from start(fitter, most, self.rng)
        if self.bounds.auto and not self.count:
            self.count = LayerCount.of(self.recording, chosen)
        fits = [chosen]
        while fits[-1].layers < self.bounds.layers:
            yield from self._offer(fitter.bounds.in_depth(self._completed(chosen)))
            # The last interfaces are the hardest to tell from multiples, so they come few at a time.
            at_once = (self.bounds.layers - fits[-1].layers) * 3 // 4
            fits.append((yield from add_interface(fitter, fits[-1], self.rng, at_once)))
            chosen = fits[-1]
            if self.count:
                costs = self.count.costs(fits)
                chosen = fits[costs.argmin()]
                # While many reflectors are missing, none pays alone. So go on while each still beats white noise.
                if chosen is not fits[-1] and (self.count.has_stalled(fits) or costs[-1] - costs.min() > 5 * PRICE):
                    break
        return chosen

    def _relocate_interfaces(self, fitter: Fitter, fit: Fit) -> Asking[Fit]:
        """Add the best new interfaces and drop the least useful, while that helps.

        One at a time is enough unless an arrival is left over. Then a misplaced bed may need both its ends moved.
        """
        fit, moves = (yield from self._relocate_several(fitter, fit)), 1
        for _ in range(2 * fit.layers):
            if fit.layers == 1 or fit.score < _ROUNDING:
                break
            yield from self._offer(fitter.bounds.in_depth(fit.model))
            moved = fit
            for _ in range(moves):
                moved = yield from add_interface(fitter, moved, self.rng)
            for _ in range(moves):
                moved = yield from drop_interface(fitter, moved)
            helped, fit = moved.score < _BETTER * fit.score, best_of([fit, moved])
            if not helped and (moves == _SPARE or not self._is_doubtful(fit)):
                break
            moves = 1 if helped else moves + 1
        return fit

    def _relocate_several(self, fitter: Fitter, fit: Fit) -> Asking[Fit]:
        """In a long record, drop many of the least useful interfaces and place them anew, while that helps."""
        count = room_for_several(fitter, fit)
        while count > _SPARE and self._is_doubtful(fit):
            yield from self._offer(fitter.bounds.in_depth(fit.model))
            moved = yield from drop_several(fitter, fit, count)
            while moved.layers < fit.layers:
                moved = yield from add_interface(fitter, moved, self.rng, fit.layers - moved.layers)
            count = count if moved.score < _BETTER * fit.score else count // 2
            fit = best_of([fit, moved])
        return fit

    def _prune(self, fitter: Fitter, fit: Fit, count: LayerCount) -> Asking[Fit]:
        """Drop interfaces that no longer pay, now that later ones explain what they stood in for."""
        while fit.layers > 1:
            fewer = yield from drop_interface(fitter, fit)
            without, with_it = count.costs([fewer, fit])
            if with_it < without:
                break
            fit = fewer
        return fit

    def _completed(self, fit: Fit) -> TimeModel:
        """The model with as many layers as an answer must have."""
        missing = 0 if self.bounds.auto else self.bounds.layers - fit.layers
        return divided(fit.model, (fit.layers - 1,) * missing)

    def _offer(self, model: LayeredModel) -> Asking[None]:
        """Try a model as the answer, in case the run is stopped. It is evaluated within the user's own bounds."""
        fit = yield from replace(self.own, phase="grow").fit(self.own.bounds.in_time(model)[None])
        self._keep_if_best(fit)

    def _keep_if_best(self, fit: Fit) -> None:
        if self.best is None:
            better = True
        elif self.count and fit.layers != self.best.layers:
            better = bool(self.count.costs([self.best, fit]).argmin())
        else:
            better = bool(fit.residuals.misfit <= self.best.residuals.misfit)
        if better:
            self.best, self.answer = fit, (self.own.bounds.answer(fit.model), float(fit.residuals.misfit))


def ending(bounds: Bounds, answer: tuple[LayeredModel, float]) -> Stop:
    """Why a growth that ran its course ended with this model and misfit."""
    if not bounds.auto:
        return Stop("Every layer was placed.", True, answer)
    if answer[0].layers == bounds.layers:
        return Stop(f"Growth stopped at its limit of {bounds.layers} layers. Raise max_layers to go on.", False, answer)
    return Stop("No further layer paid for itself.", True, answer)


def _agreeing(found: list[Fit]) -> int:
    """How many of these fits are as good as the best. Fits that explain little are all near 1, and must be nearer."""
    best = best_of(found)
    margin = (1 - _BETTER) * best.score * np.clip(1 / (best.energy + _ROUNDING) - 1, 0.01, 1) + _ROUNDING
    return sum(bool(fit.score <= best.score + margin) for fit in found)


def _with_spare_layers(loose: TimeBounds) -> TimeBounds:
    """The same bounds, with the last layer's ranges repeated."""
    if loose.bounds.layers == 1:
        return loose
    ranges = {name: np.pad(rows, ((0, _SPARE), (0, 0)), "edge") for name, rows in ranges_of(loose.bounds).items()}
    return TimeBounds(replace(loose.bounds, **ranges), loose.period)  # type: ignore[arg-type]


def _with_any_scale(loose: TimeBounds, recording: Recording) -> TimeBounds:
    """Bounds whose depths hold back no echo, if the velocities that turn its time into a depth may be far out.

    Surface traces give times and contrasts. Scaling all velocities and depths, or trading density for velocity,
    hardly changes them.
    """
    bounds, survey = loose.bounds, recording.survey
    if recording.transmission or bounds.layers == 1:
        return loose
    slowest, fastest = bounds.velocity[0]
    factor = fastest / slowest
    if bounds.density is not None:
        factor *= np.nan_to_num(bounds.density[-1, 1] / bounds.density[-1, 0], nan=1)
    shallowest, deepest = bounds.interfaces[0]
    shallowest = max(shallowest / factor, (shallowest + max(survey.source, survey.receivers.max())) / 2)
    return TimeBounds(
        replace(bounds, interfaces=np.tile([shallowest, deepest * factor], (bounds.layers - 1, 1))), loose.period
    )
