"""An inversion problem: data, survey, bounds, and how traces are compared."""

from __future__ import annotations

import warnings
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import jax
import numpy as np

from jaxfwi.earth.bounds import Bounds
from jaxfwi.earth.model import LayeredModel, is_traced
from jaxfwi.errors import InputError, InputWarning, expect, number, one_of
from jaxfwi.inversion.advice import warn_of_setup
from jaxfwi.inversion.evaluator import Evaluator, traced_value
from jaxfwi.inversion.recording import Recording
from jaxfwi.inversion.selection import checked_traces
from jaxfwi.settings import x64_enabled
from jaxfwi.tables import PrintsAsTable, Table
from jaxfwi.waves.finite_difference import NO_ATTENUATION, FiniteDifference
from jaxfwi.waves.reflectivity import Reflectivity
from jaxfwi.waves.simulate import Solver, check_scales, chosen
from jaxfwi.waves.survey import Survey


@dataclass(frozen=True, eq=False, repr=False)
class Problem(PrintsAsTable):
    """Find the model within `bounds` whose traces best match `observed`.

    The default misfit is φ = ‖d − d_obs‖²/‖d_obs‖², after both have been conditioned alike.

    Attributes:
        observed: (receivers, samples), or what `read_traces` returns, whose traces keep their numbers in the file.
        solver: by default finite differences, except that "grow" and bounds with Q use `Reflectivity()`.
        traces, drop: the (first, last) traces to use, and those to leave out, counted from 1.
        band: (low, high) corners of a zero-phase band-pass, Hz. 0 or infinity leaves a side open.
        normalize: "trace" gives every trace the same energy.
        misfit: "l2", "l1", "envelope", "correlation", or your own `f(modelled, observed)`.
        window: (begin, end) in s, or such a pair for each trace.
        weights: one for each trace. They multiply its amplitude.
        gain: the factor by which the data exceed `simulate`'s traces, or "estimate".
        wavelet_window: (begin, end) in s of an estimated wavelet. By default it is unlimited for a VSP, and
            the direct pulse for surface traces.
        trend: a smooth velocity profile to stay near: a model, a log, or (depths, velocities).
        trend_tolerance: the relative error expected of the trend.

    >>> import jaxfwi as fwi
    >>> truth = fwi.LayeredModel([2.0, 4.0], [0.5])
    >>> survey = fwi.Survey(0.10, [0.15], fwi.Ricker(10.0), dt=0.002, samples=751)
    >>> problem = Problem(fwi.simulate(truth, survey), survey, fwi.Bounds([(1, 3), (2, 6)], [(0.2, 0.8)]))
    >>> problem.evaluate(truth) < 1e-9
    True
    """

    observed: Any
    survey: Survey
    bounds: Bounds
    solver: Solver | None = None
    _: KW_ONLY
    traces: Any = None
    drop: Any = ()
    band: Any = None
    normalize: str | None = None
    misfit: Any = "l2"
    window: Any = None
    weights: Any = None
    gain: Any = 1.0
    wavelet_window: Any = None
    trend: Any = None
    trend_tolerance: float = 0.03
    _recording: Recording = field(init=False)
    _cache: dict[Any, Any] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        expect("survey", self.survey, Survey)
        expect("bounds", self.bounds, Bounds)
        chosen(self.solver)
        if self.normalize is not None:
            one_of("normalize", self.normalize, ["trace"])
        if isinstance(self.gain, str):
            one_of("gain", self.gain, ["estimate"])
        elif not number("gain", self.gain):
            raise InputError("gain: 0 would silence every model. Give another number, or 'estimate'.")
        if self.survey.wavelet != "estimate":
            if self.wavelet_window is not None:
                raise InputError("wavelet_window: applies only with wavelet='estimate'. Leave it out.")
            check_scales(self.survey, self.bounds._extent)
        object.__setattr__(self, "observed", checked_traces(self.observed, self.survey))
        object.__setattr__(self, "_recording", Recording.of(self))
        if self.survey.wavelet == "estimate":
            check_scales(self._recording.simulated, self.bounds._extent)
        warn_of_setup(self)
        self._evaluator()  # refuses a grid that is too large, before any search

    def evaluate(self, model: LayeredModel) -> Any:
        """The misfit of a model, or (models,) for a batch. `jax.grad` and `jit` can transform it.

        The solver's grid suits models within the bounds, and may not suit others.
        """
        expect("model", model, LayeredModel)
        evaluator = self._evaluator()
        if model.q is not None and not isinstance(evaluator.solver, Reflectivity):
            raise InputError(NO_ATTENUATION)
        if is_traced(model):
            return traced_value(evaluator.pipeline, model)
        values = evaluator.values_of(model)
        return values if model.velocity.ndim == 2 else float(values[0])

    def _evaluator(self, solver: Solver | None = None, lowpass: float | None = None) -> Evaluator:
        """The compiled functions, on the problem's own solver unless another is given."""
        solver = solver or self.solver or (Reflectivity() if self.bounds._extent.attenuates else FiniteDifference())
        key = solver, lowpass, x64_enabled()
        if key not in self._cache:
            recording = self._recording if lowpass is None else self._below(lowpass)._recording
            with jax.core.eval_context():  # nothing traced may stay in the cache
                self._cache[key] = Evaluator(recording, self.bounds, solver)
        return self._cache[key]

    def _below(self, frequency: float) -> Problem:
        low, high = (0, np.inf) if self.band is None else self.band
        if not low < frequency < min(high, 0.5 / self.survey.dt):
            raise InputError(f"continuation: {frequency:g} Hz is outside the data's band. Choose corners within it.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # all were given when this problem was made
            return replace(self, band=(low, frequency))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_cache": {}}

    def _settings(self) -> dict[str, Any]:
        """The survey and the conditioning, as short text and numbers for a record."""
        survey, recording = self.survey, self._recording
        wavelet = survey.wavelet if isinstance(survey.wavelet, str) else f"{survey.wavelet!r:.120}"
        settings = {
            "source": survey.source,
            "traces": f"{len(recording.numbers)} of {len(survey.receivers)}",
            "wavelet": "sampled" if hasattr(survey.wavelet, "values") else wavelet,
            **{name: getattr(survey, name) for name in ("dt", "samples", "start", "sensor")},
            **{name: getattr(survey, name) for name in ("free_surface", "spreading")},
            "misfit": getattr(self.misfit, "__name__", str(self.misfit)),
            "normalize": self.normalize,
            "gain": self.gain if isinstance(self.gain, str) else float(self.gain),
            "trend_tolerance": None if self.trend is None else float(self.trend_tolerance),
        }
        for name in ("band", "window", "wavelet_window", "weights"):
            if (value := getattr(self, name)) is not None:
                settings[name] = np.asarray(value, float).tolist() if np.size(value) <= 2 else "one for each trace"
        return {name: value for name, value in settings.items() if value is not None}

    def _table(self) -> Table:
        title = f"Problem: {'up to ' * self.bounds.auto}{self.bounds._cube.dimensions} free parameters"
        return Table(title, ["setting", "value"], list(self._settings().items()))
